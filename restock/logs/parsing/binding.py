"""This module works out which column of a table holds each field."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import polars as pl

from restock.config import LogSettings
from restock.errors import InputError
from restock.logs.findings import excerpt
from restock.logs.formats import CUSTOM, FIELDS, FORMATS, Format, format_named

_KEY_FIELDS = ("key", "url", "request")
OPTIONAL_FIELDS = (
    "host", "query", "content_range", "hit", "cacheable", "cache_control", "ttl", "tenant",
    "latency_ms",
)  # fmt: skip
"""A line that has no value for one of these is read as if the log had no such column."""
_CLIENT_COLUMN = re.compile(
    r"(request)?(c|cli|client|remote|trueclient|httpxreal|xreal)?(ip|ipaddress|addr|address)"
    r"|.*forwardedfor"
)


class UnknownFormat(InputError):
    """This error means that a file is not a log, or cannot be read without --format or --field."""


@dataclass(frozen=True)
class Binding:
    """A binding maps each field of a format to the columns that hold it in one table."""

    format: Format
    columns: dict[str, tuple[str, ...]]
    """For each field that the table has, the columns whose values are joined to make it."""

    @property
    def lacks(self) -> str | None:
        """The first field that a request needs and no column provides, or None if there is none."""
        if "time" not in self.columns:
            return "time"
        if not self.columns.keys() & _KEY_FIELDS:
            return "key"
        if self.format is CUSTOM and not self.columns.keys() & {"size", "bytes", "content_length"}:
            return "size"
        return None

    @property
    def wanted(self) -> list[str]:
        """The names of the columns that have to be read."""
        return sorted({column for columns in self.columns.values() for column in columns})

    def fields(self, table: pl.DataFrame) -> pl.DataFrame:
        """Turn a table of text into one column for each field. Empty cells and `-` become null."""
        fields = []
        for field, columns in self.columns.items():
            first, *others = (_or_null(table[column]) for column in columns)
            for other in others:
                if field == "time":
                    first = first + " " + other
                else:
                    first = first + "/" + other.str.strip_prefix("/")
            if first.count() or field not in OPTIONAL_FIELDS:
                fields.append(first.alias(field))
        return pl.DataFrame(fields)


class Binder:
    """A binder makes the `Binding` for one file, from its column names, --format and --field."""

    def __init__(self, file: str, settings: LogSettings, note: Callable[[str], None]) -> None:
        self.file = file
        self.format = format_named(settings.format)
        self.sender = ""
        """A syslog host name seen in the file. It may identify the format (see `Format.senders`).
        """
        self._note = note
        self._chosen = _checked(settings.fields)

    @property
    def by_position(self) -> bool:
        """Whether --field gives columns by number, as a table without a header needs."""
        named = [columns.replace("+", "") for columns in self._chosen.values() if columns]
        return bool(named) and all(columns.isdigit() for columns in named)

    def bind(self, columns: Sequence[str], format: Format | None = None) -> Binding:
        """Bind as many fields as can be found in the columns, detecting the format if need be.

        It raises `UnknownFormat` if --field names a column that is not there.
        """
        names = _ColumnIndex(columns)
        if format := format or self.format:
            return self._bind(format, columns, names)
        recognised = self._bind(self._recognise(names), columns, names)
        custom = self._bind(CUSTOM, columns, names) if recognised.lacks else recognised
        return recognised if custom.lacks else custom

    def _bind(self, format: Format, columns: Sequence[str], names: "_ColumnIndex") -> Binding:
        chosen = {}
        for field, wanted in self._chosen.items():
            if wanted and (found := names.find(wanted)) is None:
                raise UnknownFormat(
                    f"{self.file}: --field {field}={wanted} names no column; {_listed(columns)}"
                )
            if wanted and found:
                chosen[field] = found
        taken = {column for columns in chosen.values() for column in columns}
        found_alone = {}
        for field, candidates in (format.columns or {name: name for name in columns}).items():
            options = filter(None, map(names.find, candidates.split()))
            free = next((option for option in options if not taken & set(option)), None)
            if free and field not in self._chosen:
                found_alone[field] = free
        return Binding(format, _one_way_to_a_key(chosen, found_alone))

    def accept(self, binding: Binding, columns: Sequence[str]) -> Binding:
        """Return the binding, or raise `UnknownFormat` if it lacks a field that requests need.

        If columns were guessed from their names, a note tells the user which.
        """
        if field := binding.lacks:
            raise UnknownFormat(
                f"{self.file}: no column is known to hold the {field}; name it with "
                f"--field {field}=COLUMN (or COLUMN+COLUMN); {_listed(columns)}"
            )
        guessed = [
            f"{field}={'+'.join(columns)}"
            for field, columns in binding.columns.items()
            if field not in self._chosen
        ]
        if binding.format is CUSTOM and guessed:
            self._note(f"Columns were taken by their names: {', '.join(guessed)} (use --field).")
        return binding

    def _recognise(self, names: "_ColumnIndex") -> Format:
        for format in FORMATS:
            if any(map(names.find, format.marks.split())):
                return format
        sent = (one for one in FORMATS if one.senders and one.senders.fullmatch(self.sender))
        return next(sent, CUSTOM)


class _ColumnIndex:
    """This index finds a table's columns by name, ignoring letter case and punctuation."""

    def __init__(self, columns: Iterable[str]) -> None:
        columns = list(columns)
        self._exact = set(columns)
        self._loose = {_loosely(column): column for column in reversed(columns)}

    def find(self, wanted: str) -> tuple[str, ...] | None:
        parts = [wanted] if wanted in self._exact else wanted.split("+")
        found = [part if part in self._exact else self._loose.get(_loosely(part)) for part in parts]
        return tuple(filter(None, found)) if all(found) else None


def _loosely(name: str) -> str:
    return re.sub(r"[\s_()-]", "", name.casefold())


def _one_way_to_a_key(
    chosen: dict[str, tuple[str, ...]], found: dict[str, tuple[str, ...]]
) -> dict[str, tuple[str, ...]]:
    """Merge the fields that --field chose with those found, dropping spare sources of the key.

    A `key` is preferred to `url`, `host` and `query`. Without a key, a `url` and a `method` are
    preferred to a `request` line. A field that --field chose is never dropped, and choosing `url`
    or `request` drops a `key` that was only found.
    """
    if "url" in chosen or "request" in chosen:
        found.pop("key", None)
    bound = found | chosen
    if "key" in bound:
        unused = {"url", "host", "query"}
    else:
        unused = {"request"} if "url" in bound and "method" in bound else set()
    return {field: bound[field] for field in FIELDS if field in bound.keys() - (unused - {*chosen})}


def _checked(fields: Mapping[str, str]) -> dict[str, str]:
    """Validate --field. Unknown fields, and columns of clients' addresses, raise `InputError`."""
    chosen = {"url" if field == "path" else field: wanted for field, wanted in fields.items()}
    for field, wanted in chosen.items():
        if field not in FIELDS:
            nearest = get_close_matches(field, FIELDS, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"expected {', '.join(FIELDS)}"
            raise InputError(f"--field {field}: no such field; {hint}")
        for column in wanted.split("+"):
            if _CLIENT_COLUMN.fullmatch(_loosely(column).replace(".", "")):
                raise InputError(
                    f"--field {field}={wanted}: {column} holds clients' addresses, "
                    "which restock never keeps"
                )
    return chosen


def _or_null(text: pl.Series) -> pl.Series:
    empty = (text == "") | (text == "-")
    return text.set(empty, None) if empty.any() else text


def _listed(columns: Sequence[str]) -> str:
    return f"the columns are {excerpt(', '.join(columns), 600)}"

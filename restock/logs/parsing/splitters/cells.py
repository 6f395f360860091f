"""This module divides lines into cells at a separator, following CSV's rules for quotes.

A CSV reader would let one stray quote swallow the lines after it. So each line is first checked,
and the few that are not well formed are rewritten or marked as broken.
"""

import csv
from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

MAX_ROW_LINES = 20
"""How many lines a row with quoted line breaks may span."""


class Cells(NamedTuple):
    """This tuple holds the cells that `divide` found, and marks the lines that had problems."""

    table: pl.DataFrame
    """The columns that were asked for, with a row for each line."""
    last: pl.Series
    """The values of the header's last column. The value is null for a line that is too short."""
    broken: pl.Series
    """Whether each line has too many cells, or a quote that never closes."""
    continued: list[int]
    """The indexes of the lines that continue the row above them, after a quoted line break."""


def divide(
    text: pl.Series, block: bytes | None, separator: str, width: int, places: Mapping[str, int]
) -> Cells:
    """Divide lines of `width` columns into cells, and return the columns in `places`.

    `places` maps a column's name to its index. `block` is the same lines as bytes, if the caller
    has them.
    """
    block = _joined(text) if block is None else block
    continued: list[int] = []
    if b'"' in block and (odd := _ill_formed(text, separator)):
        text, continued = _mended(text, odd, separator, width)
        block = _joined(text)
    table = _read(block, separator, width + 1, sorted({*places.values(), width - 1, width}))
    wanted = pl.DataFrame({name: table[str(place)] for name, place in places.items()})
    spaced = separator != " " and b" " in block
    if spaced and text.str.contains(f"[{separator}] | [{separator}]").any():
        wanted = wanted.select(pl.all().str.strip_chars(" "))
    broken, beyond = text.is_null(), table[str(width)]
    if beyond.count():
        broken |= beyond.fill_null("") != ""
    return Cells(wanted, table[str(width - 1)], broken, continued)


def cells_of(line: str, separator: str) -> list[str]:
    """Divide a single line into cells."""
    lines = [line[:100_000].replace("\r", " ")]
    return [
        cell.strip() for cell in next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    ]


def _read(block: bytes, separator: str, width: int, columns: list[int]) -> pl.DataFrame:
    # polars would take `x^` for the start of compressed data, and skip an empty first line.
    padded = block[:1] in (b"x", b"\n", b"")
    table = pl.read_csv(
        b"-\n" + block if padded else block,
        separator=separator,
        has_header=False,
        schema=dict.fromkeys(map(str, range(width)), pl.String),
        columns=columns,
        missing_columns="insert",
        extra_columns="ignore",
        truncate_ragged_lines=True,
    )
    return table.slice(int(padded)).rechunk()


def _joined(text: pl.Series) -> bytes:
    ended = pl.concat([text.fill_null(""), pl.Series([""])])
    block: bytes = ended.str.join("\n").cast(pl.Binary)[0]
    return block


def _ill_formed(text: pl.Series, separator: str) -> list[int]:
    cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
    return (~text.str.contains(f"^{cell}(?:[{separator}]{cell})*$")).arg_true().to_list()


def _mended(
    text: pl.Series, odd: list[int], separator: str, width: int
) -> tuple[pl.Series, list[int]]:
    """Requote the ill-formed lines at the indexes `odd`, and rejoin rows that span lines.

    It returns the new lines, with null for any that could not be mended, and the indexes of the
    lines that were merged into an earlier one.
    """
    rows: dict[int, str | None] = {}
    continued: list[int] = []
    for first, following in zip(odd, [*odd[1:], None], strict=False):
        if first in rows:
            continue
        cells = _closed_cells(text[first], separator)
        if cells is None and following is not None and following - first < MAX_ROW_LINES:
            pieces = text[first : following + 1].to_list()
            whole = _closed_cells(" ".join(pieces), separator)
            alone = (len(cells_of(piece, separator)) for piece in pieces[1:])
            if whole and len(whole) == width and width not in alone:
                cells = whole
                continued += range(first + 1, following + 1)
                rows |= dict.fromkeys(range(first + 1, following + 1))
        quoted = ('"' + cell.replace('"', '""') + '"' for cell in cells or ())
        rows[first] = separator.join(quoted) or None
    places = sorted(rows)
    mended = pl.Series([rows[at] for at in places], dtype=pl.String)
    return text.clone().scatter(places, mended), continued


def _closed_cells(line: str, separator: str) -> list[str] | None:
    """Return the line's cells, or None if the line ends inside quotes.

    An extra cell is appended to find that out: an open quote swallows it.
    """
    *cells, sentinel = cells_of(f"{line}{separator}-", separator)
    return cells if sentinel == "-" else None

"""CSV, with commas, semicolons, tabs or bars."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import polars as pl

from restock.logs.binding import Binder, UnknownFormat
from restock.logs.findings import PREAMBLE
from restock.logs.layouts import Part, joined
from restock.logs.layouts.cells import Cells, cells_of

SEPARATORS = ",;\t|"
MAX_TITLE_LINES = 20
MAX_ROW_LINES = 20
"""How many lines a row with quoted line breaks may span."""
_NUMBER_FIELDS = ("time", "size", "bytes", "content_length", "ttl", "latency_ms")


class Delimited:
    def __init__(
        self, binder: Binder, separator: str, names: Sequence[str], header: str | None, start: int
    ) -> None:
        self.header = header
        self._separator = separator
        self._start = start
        self._width = len(names)
        self._binding = binder.accept(binder.bind(names), names)
        self._places = {name: names.index(name) for name in self._binding.wanted}

    def split(self, lines: pl.DataFrame) -> Iterator[Part]:
        if self.header is not None:
            lines = lines.filter(pl.col("text") != self.header)
        lines = self._with_whole_rows(lines)
        cells = Cells(lines["text"], self._separator)
        # R quotes all text, so that a bare NA is a missing value and "NA" is Namibia.
        table = cells.columns(self._places, bare_na_is_null=(self.header or "").startswith('"'))
        fields = self._binding.fields(table)
        if self._separator == ";":
            fields = fields.with_columns(
                _with_decimal_point(name) for name in _NUMBER_FIELDS if name in fields
            )
        # Some programs leave out empty cells at the end of a row.
        short = (cells.counts < self._width) & (
            ~lines["ended"] | (cells.counts < min(3, self._width))
        )
        rows = joined(lines, fields, short | cells.overflow(self._width), "wrong number of columns")
        titles = rows["line"] < self._start
        yield self._binding.format, rows.with_columns(rows["reason"].set(titles, PREAMBLE))

    def _with_whole_rows(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Join the lines of a row that has a line break inside quotes."""
        text = lines["text"]
        if not text.str.contains('"', literal=True).any():
            return lines
        odd = (~text.str.contains(r'^[^"]*(?:"[^"]*"[^"]*)*$')).arg_true().to_list()
        rows: dict[int, str] = {}
        continued: list[int] = []
        for first, last in pairwise(odd):
            if last - first < MAX_ROW_LINES and first not in continued[-1:]:
                pieces = text[first : last + 1].to_list()
                widths = [
                    len(cells_of(row, self._separator)) for row in (" ".join(pieces), *pieces)
                ]
                if widths[0] == self._width and self._width not in widths[2:]:
                    rows[first] = "\n".join(pieces)
                    continued += range(first + 1, last + 1)
        if not rows:
            return lines
        text = text.scatter(list(rows), list(rows.values())).scatter(continued, None)
        return lines.with_columns(text).drop_nulls("text")


def find_table(lines: pl.DataFrame, binder: Binder) -> Delimited | None:
    """The table whose header, among the first lines, names the fields that a request needs."""
    for number, text in lines.select("line", "text").head(MAX_TITLE_LINES).iter_rows():
        for separator in filter(text.__contains__, SEPARATORS):
            names = cells_of(text.lstrip("# "), separator)
            with suppress(UnknownFormat):
                return Delimited(binder, separator, names, text, number)
    if binder.by_position:
        texts = lines["text"].head(100)
        widths = {mark: Cells(texts, mark).counts.mode().max() for mark in SEPARATORS + " "}
        separator = next((mark for mark in widths if widths[mark] not in (1, 2)), " ")
        names = [str(place + 1) for place in range(int(str(widths[separator])))]
        return Delimited(binder, separator, names, None, 0)
    return None


def explain_table(lines: pl.DataFrame, binder: Binder) -> None:
    """If the lines look like a table with a header, raise the error that says what it lacks."""
    texts = lines["text"].head(MAX_TITLE_LINES).to_list()
    for text, following in pairwise(texts):
        for separator in SEPARATORS:
            names = cells_of(text, separator)
            wordy = all(name[:1].isalpha() or name[:1] in "@_" for name in names)
            if (
                wordy
                and sum(map(bool, names)) > 1
                and len(names) == len(cells_of(following, separator))
            ):
                binder.accept(binder.bind(names), names)


def _with_decimal_point(name: str) -> pl.Expr:
    """Where semicolons divide cells, 1.234,5 is what is elsewhere 1234.5."""
    text = pl.col(name)
    continental = text.str.contains(r"^(?:[0-9]{1,3}(?:[.\s][0-9]{3})+|[0-9]+)(?:,[0-9]+)?$")
    plain = text.str.replace_all(r"[.\s]", "").str.replace(",", ".", literal=True)
    return pl.when(continental).then(plain).otherwise(text)

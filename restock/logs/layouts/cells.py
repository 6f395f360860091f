"""Lines divided at a separator, with CSV's quoting.

A CSV reader would let one stray quote swallow the lines after it. So each line is first checked,
and the few that are not well formed are rewritten or set aside.
"""

import csv
from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

MAX_ROW_LINES = 20
"""How many lines a row with quoted line breaks may span."""


class Cells(NamedTuple):
    table: pl.DataFrame
    """The columns that were asked for, with a row for each line."""
    last: pl.Series
    """The last column that the header names. It is null in a line that is too short."""
    broken: pl.Series
    """Which lines have too many cells, or a quote that never closes."""
    continued: list[int]
    """The lines that belong to the row above them."""


def divide(text: pl.Series, separator: str, width: int, places: Mapping[str, int]) -> Cells:
    continued: list[int] = []
    if text.str.contains('"', literal=True).any():
        text, continued = _well_formed(text, separator, width)
    # The first line keeps the content from being taken for a compressed file, and sets the width.
    heading = pl.Series([separator.join(map(str, range(width + 1)))])
    lines = pl.concat([heading, text.fill_null(""), pl.Series([""])])
    table = pl.read_csv(
        lines.str.join("\n").cast(pl.Binary)[0],
        separator=separator,
        columns=sorted({*places.values(), width - 1, width}),
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    wanted = pl.DataFrame({name: table[str(place)] for name, place in places.items()})
    if separator != " " and text.str.contains(f"[{separator}] | [{separator}]").any():
        wanted = wanted.select(pl.all().str.strip_chars(" "))
    broken = text.is_null() | (table[str(width)].fill_null("") != "")
    return Cells(wanted, table[str(width - 1)], broken, continued)


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells."""
    lines = [line[:100_000].replace("\r", " ")]
    return [
        cell.strip() for cell in next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    ]


def _well_formed(text: pl.Series, separator: str, width: int) -> tuple[pl.Series, list[int]]:
    cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
    odd = (~text.str.contains(f"^{cell}(?:[{separator}]{cell})*$")).arg_true().to_list()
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
    if rows:
        places = sorted(rows)
        text = text.clone().scatter(places, pl.Series([rows[at] for at in places], dtype=pl.String))
    return text, continued


def _closed_cells(line: str, separator: str) -> list[str] | None:
    """None if the line ends inside quotes, and so swallows a cell put after it."""
    *cells, sentinel = cells_of(f"{line}{separator}-", separator)
    return cells if sentinel == "-" else None

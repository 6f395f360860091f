"""Lines divided at a separator, with CSV's quoting."""

import csv
from collections.abc import Mapping

import polars as pl


class Cells:
    """Unlike a CSV reader, it keeps to one row a line, so a stray quote spoils only its own."""

    def __init__(self, text: pl.Series, separator: str) -> None:
        self._separator = separator
        self._quoted = text.str.contains('"', literal=True).any()
        self._padded = separator != " " and text.str.contains(" ", literal=True).any()
        line = pl.first()
        if self._quoted:
            mark = pl.escape_regex(separator)
            gap = "" if separator == " " else " *"
            cell = rf'(?:{gap}"(?:[^"]|"")*"{gap}|[^{mark}]*){mark}'
            cells = (line + separator).str.extract_all(cell)
        else:
            cells = line.str.split(separator)
        self._cells = text.to_frame().select(cells).to_series()
        self.counts = self._cells.list.len()

    def columns(self, places: Mapping[str, int], bare_na_is_null: bool = False) -> pl.DataFrame:
        """Null where a line is too short, or where the cell opens a quote and never closes it."""
        cells = {name: pl.first().list.get(at, null_on_oob=True) for name, at in places.items()}
        table, cell = self._cells.to_frame().select(**cells), pl.all()
        if self._quoted:
            table = table.select(cell.str.head(-1))
        if self._padded:
            table = table.select(cell.str.strip_chars(" "))
        if bare_na_is_null:
            table = table.select(pl.when(cell != "NA").then(cell))
        if self._quoted:
            inside = cell.str.slice(1).str.head(-1).str.replace_all('""', '"', literal=True)
            unquoted = pl.when(~cell.str.starts_with('"')).then(cell)
            table = table.select(unquoted.when(cell.str.ends_with('"')).then(inside))
        return table

    def overflow(self, width: int) -> pl.Series:
        """Which lines have something after this many cells."""
        longer = self.counts > width
        if not longer.any():
            return longer
        rest = self._cells.list.slice(width).list.join("")
        return rest.str.strip_chars(f' "{self._separator}') != ""


def cells_of(line: str, separator: str) -> list[str]:
    """One line's cells."""
    reader = csv.reader(
        [line[:100_000].replace("\r", " ")], delimiter=separator, skipinitialspace=True
    )
    return [cell.strip() for cell in next(reader)]

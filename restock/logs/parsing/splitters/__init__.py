"""This package has a `LineSplitter` for each way in which a line can divide into columns."""

from collections.abc import Iterator
from typing import Protocol

import polars as pl

from restock.logs.formats import Format

Part = tuple[Format, pl.DataFrame]
"""A format, and a frame of lines in that format. The frame has a column of text for each field, and
a `reason` column that is null unless the line could not be split.
"""


class LineSplitter(Protocol):
    """A line splitter divides lines of one syntax, such as CSV or JSON, into fields."""

    @property
    def header(self) -> str | None:
        """The header line, if any, that is needed to resume reading in the middle of the file."""

    def split(self, lines: pl.DataFrame, block: bytes | None) -> Iterator[Part]:
        """Yield the lines with their fields added.

        `lines` has the columns `line` (the line's number), `text`, and `ended` (whether a line
        break followed). `block` is the same lines as bytes, which saves joining them again, or None
        if they had to be tidied.
        """


def joined(lines: pl.DataFrame, fields: pl.DataFrame, bad: pl.Series, reason: str) -> pl.DataFrame:
    """Return the lines with their fields added, and with `reason` set where `bad` is true."""
    reasons = pl.when(pl.lit(bad)).then(pl.lit(reason))
    return lines.with_columns(*fields.rechunk(), reason=reasons)

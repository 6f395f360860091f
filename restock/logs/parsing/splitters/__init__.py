"""The ways in which a line divides into columns."""

from collections.abc import Iterator
from typing import Protocol

import polars as pl

from restock.logs.formats import Format

Part = tuple[Format, pl.DataFrame]
"""Lines of one format, with a column of text added for each field, and a `reason` that is null
unless the line could not be divided."""


class LineSplitter(Protocol):
    @property
    def header(self) -> str | None:
        """The line that a reader who starts in the middle of the file must see first."""

    def split(self, lines: pl.DataFrame, block: bytes | None) -> Iterator[Part]:
        """Lines have a number (`line`), their `text`, and whether they `ended` in a line break.

        `block` is the same lines as bytes, unless they had to be tidied. It saves joining them.
        """


def joined(lines: pl.DataFrame, fields: pl.DataFrame, bad: pl.Series, reason: str) -> pl.DataFrame:
    reasons = pl.when(pl.lit(bad)).then(pl.lit(reason))
    return lines.with_columns(*fields.rechunk(), reason=reasons)

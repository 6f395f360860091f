"""This module defines `Format`, and the fields that a format can provide."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from re import Pattern

import polars as pl

FIELDS = (
    "time", "node", "key", "url", "host", "query", "request", "method", "status", "size", "bytes",
    "content_length", "content_range", "hit", "cacheable", "cache_control", "ttl", "tenant",
    "latency_ms",
)  # fmt: skip
"""Every field that restock can read from a line. docs/logs.md gives the meaning of each."""


@dataclass(frozen=True)
class Format:
    """A format describes where one kind of log keeps each field.

    The format of a table (CSV, JSON, W3C or Parquet) sets `columns` and `marks`. The format of free
    text sets `pattern`.
    """

    name: str
    aliases: tuple[str, ...] = ()
    """Other names by which --format accepts this format."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """For each field, the columns that may hold it, best first and separated by spaces. `a+b` joins
    two columns, and `a.b` is the key `b` inside the JSON object `a`.
    """
    marks: str = ""
    """The columns that identify this format, separated by spaces. A table that has any one of them
    is taken to be in this format. `a+b` requires both columns.
    """
    senders: Pattern[str] | None = None
    """A pattern for the syslog host names that identify this format, if no column does."""
    pattern: str | None = None
    """A regular expression whose named groups are a line's columns."""
    quick_pattern: str | None = None
    """A stricter pattern with the same groups, which is tried first because it needs no
    backtracking.
    """
    extras: Callable[[pl.Series], Mapping[str, pl.Series]] = lambda lines: {}
    """A function that finds optional fields in the parts of the lines that `pattern` ignores."""
    refine: Callable[[pl.DataFrame], pl.DataFrame] = lambda rows: rows
    """A function that undoes the format's quirks. Its rows have a column of text for each field."""
    verbatim: bool = False
    """Whether node names are used exactly as logged, instead of being shortened by `site_of`."""

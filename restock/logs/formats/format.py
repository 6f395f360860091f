"""What a log format is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from re import Pattern

import polars as pl

FIELDS = (
    "time", "node", "key", "url", "host", "query", "request", "method", "status", "size", "bytes",
    "content_length", "content_range", "hit", "cacheable", "cache_control", "ttl", "tenant",
    "latency_ms",
)  # fmt: skip
"""Everything that a line can say. docs/logs.md gives the meaning of each."""


@dataclass(frozen=True)
class Format:
    """Either names for the columns of a table (CSV, JSON, W3C, Parquet), or a pattern for lines."""

    name: str
    aliases: tuple[str, ...] = ()
    """Other names that --format takes."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """For each field, the columns that may hold it, best first and separated by spaces.
    `a+b` joins two columns, and `a.b` is inside a JSON object."""
    marks: str = ""
    """Columns, any one of which shows that a table has this format. `a+b` needs both."""
    senders: Pattern[str] | None = None
    """Syslog hosts that show the same."""
    pattern: str | None = None
    """A regular expression whose named groups are a line's columns."""
    quick_pattern: str | None = None
    """A stricter one with the same groups, tried first because it needs no backtracking."""
    extras: Callable[[pl.Series], Mapping[str, pl.Series]] = lambda lines: {}
    """Fields that only some logs have, found in the lines outside the pattern."""
    refine: Callable[[pl.DataFrame], pl.DataFrame] = lambda rows: rows
    """Undoes the format's quirks, on rows with a column of text for each field that it has."""
    verbatim: bool = False
    """Whether node names are final, and not the names of servers or sites."""

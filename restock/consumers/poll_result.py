"""What one poll of the input brought, whether from Kafka or from a log."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import polars as pl

from restock.model.records.published import Reject
from restock.support.arrays import Floats


@dataclass(frozen=True)
class Counted:
    """What is known of events that were counted elsewhere, beyond their rows."""

    times: Floats
    """An outline of their times, in the order in which they were written."""
    whole: bool
    """No more rows belong to those times."""
    totals: pl.DataFrame
    """Of `TOTALS_SCHEMA`."""


@dataclass(frozen=True)
class Arrival:
    """Events from one partition, in the order in which they were written."""

    partition: Hashable
    frame: pl.DataFrame
    end: int | None = None
    """From an input topic, the offset after the last record."""
    counted: Counted | None = None
    """Set if they come from the summaries topic. Requests are then in `COUNTED_SCHEMA`."""


@dataclass(frozen=True)
class PartitionProgress:
    losses: bool
    backlog: bool
    """It has unread records, or may have."""


@dataclass(frozen=True)
class PollResult:
    partitions: dict[Hashable, PartitionProgress]
    """Every partition of the input, with or without an arrival."""
    arrivals: list[Arrival] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    ended: bool = False
    """Nothing more will come."""
    rejected: dict[str, int] = field(default_factory=dict)
    """By reason, the lines that whoever counted the events has put on the rejected topic."""
    lost: dict[str, int] = field(default_factory=dict)
    """By topic, the records that Kafka no longer had when they were due to be read."""

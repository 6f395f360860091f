"""What one poll of the input brought, whether from Kafka or from a log."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import polars as pl

from restock.model.published import Reject


@dataclass(frozen=True)
class Arrival:
    """Events from one partition, in the order in which they were written."""

    partition: Hashable
    frame: pl.DataFrame
    again: bool = False
    """An earlier run has counted these. They are read again to rebuild the estimates."""


@dataclass(frozen=True)
class Partition:
    losses: bool
    backlog: bool
    """It has unread records, or may have."""


@dataclass(frozen=True)
class Intake:
    partitions: dict[Hashable, Partition]
    """Every partition of the input, with or without an arrival."""
    arrivals: list[Arrival] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    ended: bool = False
    """Nothing more will come."""

"""The records that restock writes to Kafka. docs/topics.md describes them for other readers."""

from typing import Any

import msgspec

VERSION = 1
"""Raised only by a change that older readers would misread. New fields do not raise it."""

ROUND_KEY = b"round"


class Versioned(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION


class Placement(Versioned, frozen=True):
    """A pinned copy, on the placements topic."""

    node: str
    key: str
    size: int
    round: int
    reason: str
    fill: bool
    spread: bool


class Group(Versioned, frozen=True):
    """Nodes that work together, on the routes topic."""

    nodes: list[str]
    owners: list[int]
    """For each slot, the place in `nodes` of the node that takes the miss, or -1 for the origin."""
    next: str | None = None
    """On a chained route, the node outside the group that takes its misses."""
    bins: list[bytes] = []
    """If any, a Bloom filter for each of `nodes`, of objects that it owns whatever their slots."""
    tenant: int | None = None
    """The number of the tenant whose requests alone follow this group."""


class Round(Versioned, frozen=True):
    """The record on the routes topic that makes what was written before it a whole plan."""

    round: int
    time: float
    cause: str
    route: str
    eviction: str
    front: float | None
    detour: float
    down: list[str]
    capacity: dict[str, int]
    placements: dict[int, int]
    """By partition, the offset at which this plan's placements end."""
    placements_id: str = ""
    """Kafka's id of the topic that those offsets belong to, if it has one."""
    closed: bool = False
    """Whether a node asks only the holders in its own group."""
    fill_budget: int | None = None
    """The bytes that a node may pre-fill in any hour, or None for its capacity."""


class Commit(Versioned, frozen=True):
    """Where the leading controller stands, on the commits topic. It ends every transaction."""

    sequence: int
    topics: dict[str, tuple[str, int]]
    """By name without the prefix, Kafka's id of the topic and how many partitions it had."""
    position: dict[str, Any]
    """The offsets up to which the input and the summaries were taken in."""
    counts: dict[str, Any]
    """What they held."""
    redated: dict[str, int]
    open_at: float | None
    """A time in the oldest window that was still open."""
    flushed: bool
    """No event was waiting for its window."""
    silent: list[str]
    """The nodes that were down by their heartbeats."""
    retracing: bool = False
    """It was still reading the history behind a plan that it found published."""


class Reject(Versioned, frozen=True):
    """A line that could not be used, on the rejected topic."""

    reason: str
    detail: str
    line: str
    topic: str
    partition: int
    offset: int
    count: int = 1
    """How many lines of its record this stands for."""


class Heartbeat(Versioned, frozen=True):
    """An agent's report on its cache, on the nodes topic."""

    node: str
    time: float
    interval: float
    """The seconds until the next one."""
    up: bool
    """Whether the cache answers its agent."""
    purged: int
    """Every purge before this offset has been carried out."""
    round: int | None = None
    requests_per_second: float = 0
    cpu_load: float = 0
    cpu_busy: float = 0
    disk_busy: float = 0
    """Both as shares of the time since the last heartbeat."""
    disk_free_bytes: int = 0
    held_objects: int = 0
    held_bytes: int = 0
    pins: int = 0
    held_pins: int = 0
    pinned_bytes: int = 0
    filled: bytes | None = None
    """Which pins are filled (see `model.node_reports`), or None until the agent has checked them."""
    unpinnable: int = 0
    unpinnable_examples: dict[str, str] = {}
    unpinnable_numbers: list[int] = []
    dropped_events: int = 0
    purges_id: str = ""
    """Kafka's id of the topic that `purged` counts in."""
    trouble: str = ""
    """Why it is not `up`."""

    def purged_in(self, purges_id: str) -> int:
        """A topic that is created again starts its offsets again."""
        return self.purged if purges_id == self.purges_id else 0


class Purge(Versioned, frozen=True):
    """An order to every agent, on the purges topic."""

    key: str


def placement_key(node: str, key: str) -> bytes:
    return msgspec.json.encode([node, key])


def group_key(number: int, tenant: int | None = None) -> bytes:
    return b"group/%d" % number if tenant is None else b"tenant/%d/group/%d" % (tenant, number)

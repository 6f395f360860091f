"""The eviction rules, which manage unpinned space in the simulator and on real caches alike.

A rule is a function that gives a copy its priority, with a few traits. The copy with the lowest
priority is evicted first. The agent calls these functions as they are, and the simulator compiles
them, so they may use only arithmetic, `math` and their arguments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from restock.model.eviction import gdsf, lfu, saving

Priority = Callable[[Any, Any, float, bool], float]
"""A priority function takes a copy, its class's `Rule`, a clock, and whether the copy is cold.

The copy has `size`, `hits`, `used` (a tick that rises with each use), `seen` (the time of that use)
and `cost_ms` (see `saving.miss_cost_ms`). The clock is the priority of the last copy evicted. A
copy is cold if it has just been unpinned.
"""


class EvictionRule(NamedTuple):
    """An eviction rule is one way to order and admit the copies in unpinned space."""

    line: str
    """The description that `restock policies` prints."""
    priority: Priority | None = None
    """With None, the least recently used copy goes first."""
    second_hit: bool = False
    """Whether it admits only an object that it remembers missing or holding."""
    evicts_first: bool = False
    """Whether it makes room before it ranks a new copy, which then cannot be the one to go."""
    fades: bool = False
    """Whether hits fade with their class's half-life and outlive eviction (see `counts`). The
    priority must then rise with every hit, and `saving.standing` compares it between classes.
    """


EVICTIONS = {
    "lru": EvictionRule("The least recently used goes first."),
    "second-hit": EvictionRule(
        "As lru, admitting only what the node remembers missing or holding.", second_hit=True
    ),
    "gdsf": EvictionRule(
        "The fewest hits for its size goes first, and old hits fade.", gdsf.priority
    ),
    "lfu": EvictionRule(
        "The fewest hits goes first, and of those the least recently used.",
        lfu.priority,
        evicts_first=True,
    ),
    "saving": EvictionRule(
        "The copy that saves least for its bytes goes first, and counts outlive eviction.",
        saving.priority,
        fades=True,
    ),
}
"""Checkpoints store a rule's position here, so a new rule goes last."""

GHOST_SHARE = 0.1
"""A node remembers its last evicted copies, until their sizes add up to this share of it."""
GHOST_BYTES = 1024
"""A remembered copy counts as at least this large, which bounds how many there are."""

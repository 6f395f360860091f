"""The eviction rules, which manage unpinned space.

A rule orders a queue of copies, whose `first` is the next to be evicted. What a rule admits is
decided in `storage.keep`. The agent applies the same rules to real caches with its own code, in
`agent/reconcile/store.py`, so a new rule must be added there too.
"""

from typing import Any

from restock.simulator.eviction import gdsf, heap, lfu, lru
from restock.support.arrays import Records
from restock.support.kernels import inline

LRU, SECOND_HIT, GDSF, LFU = range(4)
"""Checkpoints store these numbers, so a new rule takes the next one."""
_ON_A_HEAP = GDSF, LFU
"""The rules that keep their copies in `heap`. The others keep theirs in the list of `lru`."""

EVICTIONS = {"lru": LRU, "second-hit": SECOND_HIT, "gdsf": GDSF, "lfu": LFU}
LINES = {
    "lru": "The least recently used goes first.",
    "second-hit": "As lru, admitting only what the node remembers missing or holding.",
    "gdsf": "The fewest hits for its size goes first, and old hits fade.",
    "lfu": "The fewest hits goes first, and of those the least recently used.",
}
"""The description of each rule that `restock policies` prints."""

SEARCHED = "lru", "second-hit", "gdsf"
"""The rules that `auto` tries. LFU is left out: it never forgets old hits, and a short trial would
not show the harm of that.
"""


@inline
def add(rule: int, copies: Records, queue: Any, row: int, cold: bool) -> None:
    """Queue a copy that was just used or, if `cold`, make it the next to be evicted."""
    queue["bytes"] += copies[row]["size"]
    if rule == GDSF:
        gdsf.add(copies, queue, row, cold)
    elif rule == LFU:
        lfu.add(copies, queue, row, cold)
    else:
        lru.add(copies, queue, row, cold)


@inline
def remove(rule: int, copies: Records, queue: Any, row: int) -> None:
    queue["bytes"] -= copies[row]["size"]
    if rule in _ON_A_HEAP:
        heap.remove(copies, queue, row)
    else:
        lru.remove(copies, queue, row)

"""The rules for unpinned space. A rule keeps a queue whose `first` copy is the next to go."""

from typing import Any

from restock.simulator.eviction import gdsf, heap, lfu, lru
from restock.support.arrays import Records
from restock.support.kernels import inline

LRU, SECOND_HIT, GDSF, LFU = range(4)

EVICTIONS = {"lru": LRU, "second-hit": SECOND_HIT, "gdsf": GDSF, "lfu": LFU}
LINES = {
    "lru": "The least recently used goes first.",
    "second-hit": "As lru, admitting only what the node remembers missing or holding.",
    "gdsf": "The fewest hits for its size goes first, and old hits fade.",
    "lfu": "The fewest hits goes first, and of those the least recently used.",
}

SEARCHED = "lru", "second-hit", "gdsf"
"""The rules that `auto` tries. LFU never forgets, which a short trial would not show."""


@inline
def add(rule: int, copies: Records, queue: Any, row: int, cold: bool) -> None:
    """Queue a copy that was just used or, if `cold`, make it the next to go."""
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
    if rule in (GDSF, LFU):
        heap.remove(copies, queue, row)
    else:
        lru.remove(copies, queue, row)

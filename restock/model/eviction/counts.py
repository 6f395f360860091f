"""Fading counts of the requests for objects that a cache does not hold, in bounded memory.

The table is set-associative: an object's tag picks a set of four entries. When a set is full, the
entry with the smallest present count gives way. As with the rules, the agent calls these functions
as they are, and the simulator compiles them.
"""

import math

import numpy as np

from restock.support.arrays import Records, record

ENTRY = record(tag="u4", count="f4", time="f8")
"""This record is the count of one object as of `time`. Its tag is 32 bits of the object's hash."""

_WAYS = 4
_ENTRIES_A_COPY = 4
_FEWEST, _MOST = 2**16, 2**22


def sized_for(table: Records, copies: int) -> Records:
    """The table, or a larger one with the same counts, for a cache of this many copies.

    It never passes 64 MiB.
    """
    if not len(table):
        table = np.zeros(_FEWEST, ENTRY)
    while len(table) < min(_ENTRIES_A_COPY * copies, _MOST):
        table = np.tile(table, 2)  # one of the two copies of each entry is in its new set
    return table


def faded(count: float, seconds: float, half_life: float) -> float:
    """What is left of a count after this long."""
    return count * math.exp(-math.log(2) * max(seconds, 0.0) / half_life)


def recall(table: Records, tag: int, now: float, half_life: float) -> float:
    """The object's count as of `now`, or 0 if it has been forgotten."""
    first = tag * _WAYS & len(table) - 1
    for at in range(first, first + _WAYS):
        if table[at]["tag"] == tag:
            return faded(float(table[at]["count"]), now - float(table[at]["time"]), half_life)
    return 0.0


def remember(table: Records, tag: int, count: float, time: float, half_life: float) -> None:
    """Store the object's count as of `time`."""
    first = chosen = tag * _WAYS & len(table) - 1
    least = math.inf
    for at in range(first, first + _WAYS):
        if table[at]["tag"] == tag:
            chosen = at
            break
        lasts = table[at]["time"] + half_life * math.log2(table[at]["count"] + 1e-9)
        if table[at]["count"] == 0 or lasts < least:
            chosen, least = at, lasts if table[at]["count"] else -math.inf
    table[chosen]["tag"] = tag
    table[chosen]["count"] = count
    table[chosen]["time"] = time

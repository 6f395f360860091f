"""Greedy-Dual-Size-Frequency (Cherkasova, 1998): small, often used objects stay longest.

A copy's priority is the queue's clock plus its hits divided by its size. The clock is the priority
of the last copy evicted.
"""

from typing import Any

from restock.simulator.eviction import heap
from restock.support.arrays import Records
from restock.support.kernels import inline


@inline
def add(copies: Records, queue: Any, row: int, cold: bool) -> None:
    copy = copies[row]
    copy["priority"] = queue["clock"] + (0 if cold else copy["hits"] / max(copy["size"], 1))
    heap.add(copies, queue, row)

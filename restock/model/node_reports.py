"""What the nodes' agents report in their heartbeats: each node's load, and what its cache holds.

An object's number is the upper half of its digest. The filled pins travel as a bitmap of those
numbers, so that a heartbeat stays small. A filled pin always shows as filled. About 6% of the
unfilled pins wrongly show as filled too. That share grows on a node with over 16,384 filled pins,
and is a third at 100,000.
"""

from typing import NamedTuple

import numpy as np

from restock.model.records.published import Heartbeat
from restock.support.arrays import Digests, Flags
from restock.support.serialization import saved

OVERLOADED = 0.75
"""A `Load.average` above this counts as overloaded (Najaflou et al.'s threshold)."""
_BYTES_A_PIN = 2
_MOST_BYTES = 2**15


@saved("Load")
class Load(NamedTuple):
    """A load says how hard one node is working. Each figure is 1 when it has nothing to spare."""

    average: float = 0.0
    """The work that is running or waiting, divided by what the node can do at once."""
    disk: float = 0.0
    cpu: float = 0.0


def bitmap_of(numbers: list[int]) -> bytes:
    """The bitmap that a heartbeat carries for the filled pins with these object numbers."""
    bits = np.zeros(8 * min(max(_BYTES_A_PIN * len(numbers), 64), _MOST_BYTES), bool)
    bits[np.array(numbers, np.int64) % len(bits)] = True
    return np.packbits(bits, bitorder="little").tobytes()


@saved("Holdings")
class InventoryReport(NamedTuple):
    """An inventory report is one agent's account of what its cache holds and cannot pin."""

    bitmap: bytes
    held_bytes: int = 0
    unpinnable: tuple[int, ...] = ()
    """The numbers of the objects that the cache could not pin."""

    @classmethod
    def of(cls, beat: Heartbeat) -> "InventoryReport | None":
        """The report in a heartbeat, or None if the cache is down or its pins are unchecked."""
        if not beat.filled or not beat.up:
            return None
        return cls(beat.filled, beat.held_bytes, tuple(beat.unpinnable_numbers))

    def filled(self, digests: Digests) -> Flags:
        bits = np.unpackbits(np.frombuffer(self.bitmap, np.uint8), bitorder="little")
        return bits[(digests >> np.uint64(32)) % np.uint64(len(bits))].astype(bool)

    def refused(self, digests: Digests) -> Flags:
        return np.isin((digests >> np.uint64(32)).astype(np.int64), self.unpinnable)


class NodeReports(NamedTuple):
    """Node reports are the loads and inventories in the latest heartbeats, by node name."""

    loads: dict[str, Load]
    inventories: dict[str, InventoryReport]

"""What a node's agent says that its cache really holds.

An object's number is the upper half of its digest. The filled pins travel as a bitmap of those
numbers, so that a heartbeat stays small. It never hides a filled pin. It shows 6% of the others as
filled too, or more on a node with over 16,384 filled pins: a third of them at 100,000.
"""

from typing import NamedTuple

import numpy as np

from restock.model.records.published import Heartbeat
from restock.support.arrays import Digests, Flags
from restock.support.serialization import saved

OVERLOADED = 0.75
"""A `Load.average` above this calls for relief (Najaflou et al.'s threshold)."""
_BYTES_A_PIN = 2
_MOST_BYTES = 2**15


@saved("Load")
class Load(NamedTuple):
    """Each figure is 1 where the node has nothing to spare."""

    average: float = 0.0
    """The work that is running or waiting, over what the node can do at once."""
    disk: float = 0.0
    cpu: float = 0.0


def bitmap_of(numbers: list[int]) -> bytes:
    bits = np.zeros(8 * min(max(_BYTES_A_PIN * len(numbers), 64), _MOST_BYTES), bool)
    bits[np.array(numbers, np.int64) % len(bits)] = True
    return np.packbits(bits, bitorder="little").tobytes()


@saved("Holdings")
class InventoryReport(NamedTuple):
    bitmap: bytes
    held_bytes: int = 0
    unpinnable: tuple[int, ...] = ()

    @classmethod
    def of(cls, beat: Heartbeat) -> "InventoryReport | None":
        """None while the agent does not know."""
        if not beat.filled or not beat.up:
            return None
        return cls(beat.filled, beat.held_bytes, tuple(beat.unpinnable_numbers))

    def filled(self, digests: Digests) -> Flags:
        bits = np.unpackbits(np.frombuffer(self.bitmap, np.uint8), bitorder="little")
        return bits[(digests >> np.uint64(32)) % np.uint64(len(bits))].astype(bool)

    def refused(self, digests: Digests) -> Flags:
        return np.isin((digests >> np.uint64(32)).astype(np.int64), self.unpinnable)


class NodeReports(NamedTuple):
    """The latest heartbeats' loads and inventories, each by the name of its node."""

    loads: dict[str, Load]
    inventories: dict[str, InventoryReport]

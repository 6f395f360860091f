"""Nodes with limited storage and slots, where a request that finds no idle holder is lost."""

from collections.abc import Sequence

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.simulator.loss_network import adapting, records, serving
from restock.simulator.loss_network.records import NetworkState, Rule
from restock.support.arrays import Flags, Floats, Ints, Records

_MOST_SLOTS = 100_000


class LossNetwork:
    """A loss network is a model of a fleet in which a request is lost if no holder is idle.

    It ignores distance. Time is measured in mean service times, and every slot starts idle. `holds`
    flags the first replicas, with a row for each object and a column for each node.
    """

    def __init__(
        self,
        holds: Flags,
        size: Ints,
        capacity: Ints,
        slots: Ints,
        rule: Rule = Rule.LRL,
        seed: int | Sequence[int] = 0,
    ) -> None:
        random = np.random.default_rng(seed)
        whole = np.zeros(1, records.WHOLE)
        whole["chance"], whole["work"] = random.integers(2**63), random.exponential()
        whole["slots"], whole["rule"], whole["least_range"] = slots.sum(), rule, 1
        objects, nodes = np.zeros(len(size), records.OBJECT), np.zeros(len(slots), records.NODE)
        objects["size"] = size
        objects["lost"] = -20 - random.random(len(size))  # long ago, and in no special order
        nodes["capacity"] = nodes["room"] = capacity
        nodes["slots"] = nodes["idle"] = slots
        # Unsigned, which spares the kernels a check for negative indexes.
        holders, held = np.empty(holds.shape, np.uint32), np.empty(holds.shape[::-1], np.uint32)
        services = np.empty(slots.sum(), records.SERVICE)
        self._state = NetworkState(whole, objects, nodes, holders, held, services)
        adapting.add_replicas(self._state, np.ascontiguousarray(holds))

    @property
    def objects(self) -> Records:
        """An `OBJECT` record for each object, with its counts so far. Callers may write `lost`."""
        return self._state.objects

    @property
    def clock(self) -> float:
        """The present time on the clock that `lost` uses, which only losses advance."""
        return float(self._state.whole["clock"][0])

    @property
    def holds(self) -> Flags:
        holds = np.zeros(self._state.holders.shape, bool)
        adapting.read_replicas(self._state, holds)
        return holds

    def serve(
        self, times: Floats, rows: Ints, on_real: bool = False, on_virtual: bool = False
    ) -> None:
        """Serve requests in order of time. The flags say which losses create a replica."""
        serving.serve(self._state, times, rows, on_real, on_virtual)

    def lose(self, rows: Ints, nodes: Ints) -> None:
        """Handle losses that happened outside the network, by adding a replica for each.

        The replica goes to the loss's node, or to any node if that is `NONE`.
        """
        adapting.lose(self._state, rows, nodes)


def slots_of(fleet: Fleet, request_bytes: float) -> Ints | None:
    """How many requests of this size each node can serve at once, or None if no node has a limit.

    If only some nodes have a limit, the others are given the largest of those limits.
    """
    by_bandwidth = fleet.bandwidth * fleet.service_time / max(request_bytes, 1)
    slots = np.minimum(np.where(fleet.slots > 0, fleet.slots, np.inf), by_bandwidth)
    if np.isinf(slots).all():
        return None
    most = min(slots[np.isfinite(slots)].max(), _MOST_SLOTS)
    limited: Ints = np.maximum(np.minimum(slots, most), 1).astype(np.int64)
    return limited

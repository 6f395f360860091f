"""The controller's own simulation of the fleet under its plan.

It says what unpinned space is worth, which pins are filled, and what would be lost while no real
fleet reports its losses.
"""

import numpy as np

from restock.config import PolicySettings
from restock.model.arrays import Flags, Floats, Records
from restock.model.fleet import Fleet
from restock.model.kernels import kernel
from restock.model.keys import in_sample
from restock.model.plan import Layout, Update
from restock.simulator import Score, Simulator, losses_in
from restock.simulator.simulator import GHOST_SHARE

_FORGETTING = 0.8


class Twin:
    def __init__(self, fleet: Fleet, layout: Layout, sample: float) -> None:
        self.simulator = Simulator(fleet, layout, sample, ghosts=True)
        self.score = Score.zero(len(fleet))
        """Since it was last replaced."""
        self.rent = np.zeros(len(fleet))
        """What each node's last unpinned byte earns, in ms an hour, times its unpinned bytes."""
        self.hours = 0.0
        """How much history `rent` rests on."""
        self._fleet, self._sample = fleet, sample
        self._near_misses = np.zeros((len(fleet), 3))

    def serve(self, requests: Records) -> Records:
        """Serve the sample's `REQUEST` records, and return the `LOSS` records."""
        outcomes = self.simulator.serve(requests)
        self.score.add(outcomes)
        _add_near_misses(self._near_misses, outcomes, self._fleet.latency_ms)
        return losses_in(outcomes)

    def apply(self, update: Update) -> None:
        self.score.add(self.simulator.apply(update))

    def holds(self, copies: Records, unknown: bool) -> Flags:
        """Whether each copy exists, with `unknown` for those outside the sample."""
        held = self.simulator.holds(copies["digest"], copies["node"])
        return np.where(in_sample(copies["digest"], self._sample), held, unknown)

    def close_round(self, hours: float, policy: PolicySettings) -> None:
        """Price unpinned space by the misses that a little more of it would have made hits."""
        saved_ms = self._near_misses @ [1, policy.origin_cost / 1e6, policy.peer_cost / 1e6]
        capacity = np.maximum(self._fleet.capacity * self._sample, 1)
        unpinned = 1 - self.simulator.pinned_bytes / capacity
        earned = saved_ms / self._sample * unpinned / GHOST_SHARE
        before = self.hours * _FORGETTING
        self.hours = before + hours
        self.rent = (self.rent * before + earned) / max(self.hours, 1e-9)
        self._near_misses[:] = 0


@kernel
def _add_near_misses(totals: Floats, outcomes: Records, latency_ms: Floats) -> None:
    """For each node: the latency, origin bytes and peer bytes that its ghosts could have saved."""
    for outcome in outcomes:
        if outcome["ghost_hop"] >= 0:
            path = outcome["node"], outcome["first_peer"], outcome["second_peer"]
            node = path[outcome["ghost_hop"]]
            totals[node, 0] += outcome["latency_ms"]
            for hop in range(outcome["ghost_hop"]):
                totals[node, 0] -= latency_ms[path[hop], path[hop + 1]]
            totals[node, 1] += outcome["size"] * outcome["origin"]
            totals[node, 2] += outcome["size"] * (outcome["hops"] - outcome["ghost_hop"])

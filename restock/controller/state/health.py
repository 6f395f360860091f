"""Which nodes are down, from the losses that the fleet reports and from silent agents."""

import numpy as np

from restock.model.fleet.fleet import by_new_number
from restock.model.traffic.events import LossReason
from restock.model.traffic.summary import Summary
from restock.support.arrays import Ints
from restock.support.hash_index import NONE
from restock.support.serialization import saved

DOWN_AFTER = 3
"""This many `down` losses take a node out of service, if no gap between them exceeds `QUIET`."""
QUIET = 1 / 4
"""A node is back in service once it has requests this many rounds after its last `down` loss."""
RETRY = 6
"""A node with no users of its own gives no sign of life, so it is tried again this many rounds
after its last `down` loss.
"""


@saved("Health")
class Health:
    """Health tracks which nodes are dead, judging by `down` losses and by silent agents."""

    def __init__(self, nodes: int) -> None:
        self.dead: frozenset[int] = frozenset()
        self._silent: frozenset[int] = frozenset()
        self._blames = np.zeros(nodes, np.int64)
        self._blamed_at = np.full(nodes, -np.inf)
        self._has_users = np.zeros(nodes, bool)

    def observe(self, summary: Summary, now: float, round_seconds: float) -> None:
        self._has_users[summary.counts["node"]] = True
        if not len(summary.losses) and not self.dead:
            return
        losses = summary.losses
        blamed = losses["peer"][losses["reason"] == LossReason.DOWN]
        self._blames[now - self._blamed_at > QUIET * round_seconds] = 0
        np.add.at(self._blames, blamed, 1)
        self._blamed_at[blamed] = now
        quiet = (now - self._blamed_at) / round_seconds
        back = ~self._has_users & (quiet > RETRY)
        back[summary.counts["node"]] = quiet[summary.counts["node"]] > QUIET
        failing = np.flatnonzero(self._blames >= DOWN_AFTER).tolist()
        self.dead = self.dead.difference(np.flatnonzero(back).tolist()).union(failing)

    def set_silent(self, silent: frozenset[int]) -> None:
        """Treat these nodes as dead for as long as they stay silent, whatever the losses say."""
        self.dead, self._silent = (self.dead - self._silent) | silent, silent

    def renumbered(self, new_numbers: Ints, nodes: int) -> "Health":
        health = Health(nodes)
        health.dead = frozenset(new_numbers[list(self.dead)].tolist()) - {NONE}
        health._silent = frozenset(new_numbers[list(self._silent)].tolist()) - {NONE}
        health._blamed_at = by_new_number(self._blamed_at, new_numbers, nodes, -np.inf)
        health._has_users = by_new_number(self._has_users, new_numbers, nodes)
        return health

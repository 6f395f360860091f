"""Which of several simulated fleets did best."""

from collections.abc import Sequence
from dataclasses import dataclass

from restock.config import PolicySettings
from restock.simulator import Score
from restock.simulator.outcomes import ORIGIN_BYTES
import os

TRADE = float(os.environ.get("TRADE", 0.1))
"""At the default `origin_cost`, saving 1% of the origin bytes is worth at most this many percent of
latency, however large the objects are.
"""
_EXCESS = 5
"""A fleet that is 1% above plain LRU, in latency or in origin bytes, counts as this many percent
dearer.
"""
_DEFAULT_COST = PolicySettings().origin_cost


@dataclass(frozen=True)
class Objective:
    """An objective turns a fleet's score into one cost, for comparing fleets on the same requests.

    The cost is latency plus the price of the bytes moved. It rises steeply once latency or origin
    bytes pass those of `plain`, so that a gain in one is never bought with a loss in the other.
    """

    policy: PolicySettings
    typical: Score
    """The score of one of the fleets, which sets the scale for `TRADE`."""
    plain: Score | None = None
    """The score of the best plain LRU fleet, if it is known."""

    def cost(self, score: Score) -> float:
        origin_mb = score.total(ORIGIN_BYTES) / 1e6
        cost = self._slowness(score) + self._price * origin_mb
        if self.plain is not None:
            excess = _excess(self._slowness(score), self._slowness(self.plain))
            if self.policy.origin_cost and not self.policy.peer_cost:
                excess += _excess(origin_mb, self.plain.total(ORIGIN_BYTES) / 1e6)
            cost *= 1 + _EXCESS * excess
        return cost

    def best(self, scores: Sequence[Score]) -> int:
        """The index of the cheapest score. The first wins ties."""
        costs = [*map(self.cost, scores)]
        return costs.index(min(costs))

    @property
    def _price(self) -> float:
        """The ms for each origin MB that is not already part of `_slowness`."""
        most = TRADE * self.typical.cost_ms(0, 0) / max(self.typical.total(ORIGIN_BYTES) / 1e6, 1e-9)
        return min(self.policy.origin_cost, _DEFAULT_COST, most)

    def _slowness(self, score: Score) -> float:
        """The total latency, plus only those prices on bytes that the operator has set.

        Those are `peer_cost`, and the part of `origin_cost` that is above its default.
        """
        asked = max(self.policy.origin_cost - _DEFAULT_COST, 0)
        return score.cost_ms(asked, self.policy.peer_cost)


def _excess(value: float, limit: float) -> float:
    return min(max(value / limit - 1, 0), 10) if limit else 0

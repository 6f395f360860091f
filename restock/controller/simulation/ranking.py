"""Which of several simulated fleets did best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from restock.config import PolicySettings
from restock.simulator import Score
from restock.simulator.outcomes import ORIGIN_BYTES

SLOWDOWN = 0.02
"""To save origin bytes at their default price, a fleet may be this share slower than another."""
TRADE = 0.2
"""At that price, saving 1% of the origin bytes is worth at most this many percent of latency,
however large the objects are.
"""
_EXCESS = 5
"""A fleet that is 1% past a limit counts as this many percent dearer."""
_DEFAULT_COST = PolicySettings().origin_cost


@dataclass(frozen=True)
class Objective:
    """An objective compares the scores of fleets that served the same requests.

    A fleet's cost is its latency plus the price of the bytes that it moved. The cost rises steeply
    past two limits: `SLOWDOWN`, and the latency and origin bytes of the best plain LRU fleet.
    """

    policy: PolicySettings
    plain: Score | None = None
    """The score of the best plain LRU fleet, if it is known."""

    def costs(self, scores: Sequence[Score]) -> list[float]:
        """Each fleet's cost. Only costs from one call can be compared."""
        sound = [self._slowness(score) for score in scores if not self.above_plain(score)]
        allowed = min(sound, default=math.inf) * (1 + SLOWDOWN)
        return [
            cost * (1 + _EXCESS * (self.above_plain(each) + _excess(self._slowness(each), allowed)))
            for each, cost in zip(scores, self._priced(scores), strict=True)
        ]

    def gain(self, before: Score, after: Score) -> float:
        """The share of latency and priced bytes that a change saves, whatever the limits."""
        old, new = self._priced([before, after])
        return 1 - new / old if old else 0

    def best(self, scores: Sequence[Score]) -> int:
        """The index of the cheapest score. The first wins ties."""
        costs = self.costs(scores)
        return costs.index(min(costs))

    def above_plain(self, score: Score) -> float:
        """By what shares the fleet is worse than plain LRU, in latency and origin bytes together.

        Origin bytes are left out if the operator's prices say that others matter more.
        """
        if self.plain is None:
            return 0
        excess = _excess(self._slowness(score), self._slowness(self.plain))
        if limits_origin_bytes(self.policy):
            excess += _excess(_origin_mb(score), _origin_mb(self.plain))
        return excess

    def _priced(self, scores: Sequence[Score]) -> list[float]:
        fastest = min(scores, key=self._slowness)
        most = TRADE * fastest.cost_ms(0, 0) / max(_origin_mb(fastest), 1e-9)
        price = min(self.policy.origin_cost, _DEFAULT_COST, most)
        return [self._slowness(score) + price * _origin_mb(score) for score in scores]

    def _slowness(self, score: Score) -> float:
        """The total latency, plus only those prices on bytes that the operator has set.

        Those are `peer_cost`, and the part of `origin_cost` that is above its default.
        """
        asked = max(self.policy.origin_cost - _DEFAULT_COST, 0)
        return score.cost_ms(asked, self.policy.peer_cost)


def limits_origin_bytes(policy: PolicySettings) -> bool:
    """Whether the prices leave the limit on origin bytes in force."""
    return policy.origin_cost >= _DEFAULT_COST and not policy.peer_cost


def _origin_mb(score: Score) -> float:
    return score.total(ORIGIN_BYTES) / 1e6


def _excess(value: float, limit: float) -> float:
    return min(max(value / limit - 1, 0), 10) if limit else 0

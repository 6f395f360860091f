"""Which of several simulated fleets did best."""

from collections.abc import Sequence

from restock.config import PolicySettings
from restock.simulator import Score

SLOWDOWN = 0.01
"""To save origin bytes at their default price, the fleet may be slower than its best by at most
this share.
"""
_DEFAULT = PolicySettings()


def cost_ms(score: Score, policy: PolicySettings) -> float:
    return score.cost_ms(policy.origin_cost, policy.peer_cost)


def too_slow(score: Score, fastest: Score, policy: PolicySettings) -> bool:
    return _slowness(score, policy) > _slowness(fastest, policy) * (1 + SLOWDOWN)


def best(scores: Sequence[Score], policy: PolicySettings) -> int:
    """The index of the cheapest score that is about as fast as the fastest. The first wins ties."""
    fastest = min(scores, key=lambda score: _slowness(score, policy))
    ranks = [(too_slow(score, fastest, policy), cost_ms(score, policy)) for score in scores]
    return ranks.index(min(ranks))


def _slowness(score: Score, policy: PolicySettings) -> float:
    """The mean ms a request, plus only those prices on bytes that the operator has set.

    Those are `peer_cost`, and the part of `origin_cost` that is above its default.
    """
    asked = max(policy.origin_cost - _DEFAULT.origin_cost, 0), policy.peer_cost
    return score.cost_ms(*asked) / max(score.requests, 1)

"""Which of several simulated fleets did best."""

from collections.abc import Sequence

from restock.config import PolicySettings
from restock.simulator import Score


def cost_ms(score: Score, policy: PolicySettings) -> float:
    return score.cost_ms(policy.origin_cost, policy.peer_cost)


def too_slow(score: Score, fastest: Score, policy: PolicySettings) -> bool:
    return score.mean_latency_ms > fastest.mean_latency_ms * (1 + policy.max_slowdown)


def best(scores: Sequence[Score], policy: PolicySettings) -> int:
    """The cheapest of those that are about as fast as the fastest. The first wins a tie."""
    fastest = min(scores, key=lambda score: score.mean_latency_ms)
    ranks = [(too_slow(score, fastest, policy), cost_ms(score, policy)) for score in scores]
    return ranks.index(min(ranks))

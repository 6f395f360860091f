"""This module measures latency at several capacities, to find how much disk LRU would need."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from restock.config import Settings
from restock.model.fleet.fleet import Fleet
from restock.replay.baselines.best import best_layout
from restock.replay.baselines.contenders import replay_policy
from restock.replay.traffic import EncodedLog

_POLICY_FACTORS = 0.5, 2.0
_LRU_FACTORS = 0.5, 2.0, 4.0, 8.0, 16.0


@dataclass(frozen=True)
class CapacityCurves:
    """These curves give mean latency against capacity, for one policy and for the best LRU layout.

    Each maps a factor, by which every node's capacity is multiplied, to the mean latency in ms.
    """

    policy: dict[float, float]
    lru: dict[float, float]
    """The best LRU layout is searched for again at each capacity."""

    @property
    def factor_to_match(self) -> float | None:
        """The factor on capacity at which LRU is as fast as the policy is at the stated capacity.

        It is interpolated between the factors that were tried, and is None if none was enough.
        """
        target, factors = self.policy[1], sorted(factor for factor in self.lru if factor >= 1)
        enough = next((factor for factor in factors if self.lru[factor] <= target), None)
        if enough is None or enough == 1:
            return enough
        short = factors[factors.index(enough) - 1]
        share = (self.lru[short] - target) / (self.lru[short] - self.lru[enough])
        return float(short * (enough / short) ** share)


def capacity_curves(
    name: str,
    traffic: EncodedLog,
    settings: Settings,
    at_one: CapacityCurves,
    progress: Callable[[str, float], None],
) -> CapacityCurves:
    """Replay the policy and the best LRU layout at other capacities, and return both curves.

    `at_one` holds the results at the stated capacity. Beyond twice that capacity, only LRU is
    replayed, and only until it is as fast as the policy.
    """
    policy, lru = dict(at_one.policy), dict(at_one.lru)

    def step(label: str, factor: float) -> tuple[Fleet, Callable[[float], None]]:
        capacity = np.minimum(traffic.fleet.capacity * factor, 4e18).astype(np.int64)
        task = f"{label} at {factor:g}x capacity"
        return replace(traffic.fleet, capacity=capacity), lambda done: progress(task, done)

    for factor in _POLICY_FACTORS:
        fleet, tell = step(name, factor)
        policy[factor] = replay_policy(name, traffic, fleet, settings, tell).score.mean_latency_ms
    for factor in _LRU_FACTORS:
        if factor <= max(_POLICY_FACTORS) or min(lru.values()) > policy[1]:
            fleet, tell = step("best-lru", factor)
            lru[factor] = best_layout(traffic, fleet, "lru", tell)[1].mean_latency_ms
    return CapacityCurves(dict(sorted(policy.items())), dict(sorted(lru.items())))

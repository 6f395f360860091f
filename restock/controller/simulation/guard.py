"""The guard checks the plan against fleets that pin nothing, simulated on the same requests."""

import math
from dataclasses import dataclass

from restock.config import PolicySettings
from restock.controller.layout.layouts import Candidate, same_layout
from restock.controller.simulation.ranking import Objective
from restock.model.fleet.fleet import Fleet
from restock.model.plan import Update
from restock.simulator import Score, Simulator
from restock.support.arrays import Records
from restock.support.serialization import saved

MARGIN = 0.01
"""The guard withdraws the plan once it costs this share more than the best rival. It restores the
plan once the excess is no more than a tenth of this.
"""

_ENOUGH_REQUESTS = 50
_CHANCE = 1.0
"""On few requests, the plan must lose by this much more, divided by the root of their number."""
_FORGETTING = 0.75
_MEMORY_REQUESTS = 100_000
"""Scores fade by `_FORGETTING` in a round, or more slowly if they would cover fewer requests."""


@saved("_Rival")
@dataclass
class _Rival:
    """A rival is a simulated fleet with one layout and no pins, with its score so far."""

    candidate: Candidate
    simulator: Simulator
    score: Score

    def follow(self, candidate: Candidate) -> None:
        if not same_layout(candidate.layout, self.candidate.layout):
            self.simulator.apply(Update(0, 0, "policy", layout=candidate.layout))
        self.candidate = candidate


@saved("Guard", _best_rival="_leader", _warmed_up="_planned")
class Guard:
    """The guard withdraws the plan's pins while a fleet with no pins would do better.

    It simulates one such fleet, called a rival, for each layout that it is given.
    """

    def __init__(self, fleet: Fleet, sample: float, layouts: list[Candidate]) -> None:
        self.fallback: Candidate | None = None
        """The rival's layout to follow while the plan is losing, or else None."""
        self.verdict = ""
        self._plan = Score.zero(len(fleet))
        self._rivals = [
            _Rival(each, Simulator(fleet, each.layout, sample), Score.zero(len(fleet)))
            for each in layouts
        ]
        self._best_rival = self._rivals[0]
        self._warmed_up = False

    @property
    def simulators(self) -> list[Simulator]:
        return [rival.simulator for rival in self._rivals]

    def serve(self, requests: Records) -> None:
        for rival in self._rivals:
            rival.score.add(rival.simulator.serve(requests))

    def follow(self, layouts: list[Candidate]) -> None:
        """Give each rival its latest layout."""
        for rival, candidate in zip(self._rivals, layouts, strict=True):
            rival.follow(candidate)
        self.fallback = self.fallback and self._best_rival.candidate

    def judge(self, plan: Score, policy: PolicySettings, plain: int | None) -> None:
        """Compare the plan with the rivals, and set `fallback` and `verdict`.

        `plan` is the plan's score on the requests served since the last call. `plain` is the
        position of the best plain LRU fleet among the rivals, if one is known.
        """
        if not self._warmed_up:  # so far the requests have only warmed the caches
            self._warmed_up = True
            for rival in self._rivals:
                rival.score.by_node[:] = 0
            return
        self._plan.by_node += plan.by_node
        if self._plan.requests < _ENOUGH_REQUESTS:
            return
        scores = [rival.score for rival in self._rivals]
        objective = Objective(policy, None if plain is None else scores[plain])
        planned, *costs = objective.costs([self._plan, *scores])
        margin = max(MARGIN, _CHANCE / math.sqrt(self._plan.requests))
        best = next(at for at, rival in enumerate(self._rivals) if rival is self._best_rival)
        if not self.fallback or costs[best] > min(costs) * (1 + margin):
            best = costs.index(min(costs))
        rival = self._best_rival = self._rivals[best]
        losing = planned > costs[best] * (1 + (MARGIN / 10 if self.fallback else margin))
        self.fallback = rival.candidate if losing else None
        self.verdict = (
            f"the plan takes {self._plan.mean_latency_ms:.1f} ms and "
            f"{self._plan.origin_bytes_ratio:.1%} of bytes from the origin, against "
            f"{rival.score.mean_latency_ms:.1f} ms and {rival.score.origin_bytes_ratio:.1%} for "
            f"{rival.candidate.choice} with no pins (simulated)"
        )
        kept = max(_FORGETTING, math.exp(-plan.requests / _MEMORY_REQUESTS))
        for score in (self._plan, *scores):
            score.by_node *= kept

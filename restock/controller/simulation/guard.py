"""The guard checks the plan against fleets that pin nothing, simulated on the same requests."""

from dataclasses import dataclass

from restock.config import PolicySettings
from restock.controller.layout.layouts import Candidate, same_layout
from restock.controller.simulation.ranking import best, cost_ms, too_slow
from restock.model.fleet.fleet import Fleet
from restock.model.plan import Update
from restock.simulator import Score, Simulator
from restock.support.arrays import Records
from restock.support.serialization import saved

MARGIN = 0.01
"""The guard withdraws the plan once it costs this share more than the best rival. It restores the
plan once the excess is no more than a tenth of this.
"""

_ENOUGH_REQUESTS = 1000
_FAR = 0.8
_FORGETTING = 0.75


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
        self.far_ahead = False
        """Whether the plan leads by so much that a better rival would not catch it."""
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

    def judge(self, plan: Score, policy: PolicySettings) -> None:
        """Compare the plan with the rivals, and set `fallback`, `verdict` and `far_ahead`.

        `plan` is the plan's score on the requests served since the last call.
        """
        if not self._warmed_up:  # so far the requests have only warmed the caches
            self._warmed_up = True
            for rival in self._rivals:
                rival.score.by_node[:] = 0
            return
        self._plan.by_node += plan.by_node
        if self._plan.requests < _ENOUGH_REQUESTS:
            return
        winner = self._rivals[best([rival.score for rival in self._rivals], policy)]
        if not self.fallback or _loses(self._best_rival.score, winner.score, policy, MARGIN):
            self._best_rival = winner
        margin = MARGIN / 10 if self.fallback else MARGIN
        losing = _loses(self._plan, self._best_rival.score, policy, margin)
        self.fallback = self._best_rival.candidate if losing else None
        self.far_ahead = cost_ms(self._plan, policy) < _FAR * cost_ms(winner.score, policy)
        rival = self._best_rival
        self.verdict = (
            f"the plan takes {self._plan.mean_latency_ms:.1f} ms against "
            f"{rival.score.mean_latency_ms:.1f} ms for {rival.candidate.choice} "
            "with no pins (simulated)"
        )
        for score in (self._plan, *(rival.score for rival in self._rivals)):
            score.by_node *= _FORGETTING


def _loses(score: Score, rival: Score, policy: PolicySettings, margin: float) -> bool:
    dearer = cost_ms(score, policy) > cost_ms(rival, policy) * (1 + margin)
    return dearer or too_slow(score, rival, policy)

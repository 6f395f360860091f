"""The plan checks itself against fleets that pin nothing, simulated on the same requests."""

from dataclasses import dataclass

from restock.config import PolicySettings
from restock.controller.layouts import Candidate, Choice, Layouts, same_layout
from restock.controller.presets import PRESETS
from restock.controller.ranking import best, cost_ms, too_slow
from restock.model.arrays import Records
from restock.model.fleet import Fleet
from restock.model.plan import Update
from restock.simulator import Score, Simulator

MARGIN = 0.01
"""The plan is losing once it costs this much more than a plain fleet, until a tenth of this."""

_ENOUGH_REQUESTS = 1000
_FORGETTING = 0.75


@dataclass
class _Shadow:
    candidate: Candidate
    simulator: Simulator
    score: Score

    def follow(self, candidate: Candidate) -> None:
        if not same_layout(candidate.layout, self.candidate.layout):
            self.simulator.apply(Update(0, 0, "policy", layout=candidate.layout))
        self.candidate = candidate


class Guard:
    """The first shadow has the plan's own layout, and the others have the `rivals`."""

    def __init__(self, fleet: Fleet, sample: float, own: Candidate, rivals: list[Choice]) -> None:
        self.fallback: Candidate | None = None
        """The plain layout to follow in place of the plan, while that is losing."""
        self.verdict = ""
        self._fleet = fleet
        self._plan = Score.zero(len(fleet))
        layouts = Layouts(fleet, down=own.layout.down)
        self._shadows = [
            _Shadow(plain, Simulator(fleet, plain.layout, sample), Score.zero(len(fleet)))
            for plain in (own, *map(layouts.build, rivals))
        ]
        self._leader = self._shadows[0]
        self._planned = False

    @property
    def simulators(self) -> list[Simulator]:
        return [shadow.simulator for shadow in self._shadows]

    def serve(self, requests: Records) -> None:
        for shadow in self._shadows:
            shadow.score.add(shadow.simulator.serve(requests))

    def follow(self, own: Candidate) -> None:
        """Take up the plan's layout, and route around the same nodes in the others."""
        if own.layout.down != self._shadows[0].candidate.layout.down:
            layouts = Layouts(self._fleet, down=own.layout.down)
            for shadow in self._shadows[1:]:
                shadow.follow(layouts.build(shadow.candidate.choice))
        self._shadows[0].follow(own)
        self.fallback = self.fallback and self._leader.candidate

    def judge(self, plan: Score, policy: PolicySettings) -> None:
        """`plan` is how the plan did on the requests served since the last judgement."""
        if not self._planned:  # so far the requests have only warmed the caches
            self._planned = True
            for shadow in self._shadows:
                shadow.score.by_node[:] = 0
            return
        self._plan.by_node += plan.by_node
        if self._plan.requests < _ENOUGH_REQUESTS:
            return
        winner = self._shadows[best([shadow.score for shadow in self._shadows], policy)]
        if not self.fallback or _loses(self._leader.score, winner.score, policy, MARGIN):
            self._leader = winner
        margin = MARGIN / 10 if self.fallback else MARGIN
        losing = _loses(self._plan, self._leader.score, policy, margin)
        self.fallback = self._leader.candidate if losing else None
        self.verdict = (
            f"the plan takes {self._plan.mean_latency_ms:.1f} ms against "
            f"{self._leader.score.mean_latency_ms:.1f} ms for {self._leader.candidate.choice} "
            "with no pins (simulated)"
        )
        for score in (self._plan, *(shadow.score for shadow in self._shadows)):
            score.by_node *= _FORGETTING


def _loses(score: Score, rival: Score, policy: PolicySettings, margin: float) -> bool:
    dearer = cost_ms(score, policy) > cost_ms(rival, policy) * (1 + margin)
    return dearer or too_slow(score, rival, policy)


def plain_rivals(nodes: int) -> list[Choice]:
    """The layouts of `edge-lru`, `hash-lru` and `shield-lru`."""
    return [preset.first_choice(nodes) for name, preset in PRESETS.items() if name.endswith("-lru")]

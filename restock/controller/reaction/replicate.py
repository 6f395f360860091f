"""A run of losses creates replicas at once, and `busy` losses spread an object over more nodes."""

import numpy as np

from restock.controller.demand import FRESH, LOSSES, SHORT
from restock.controller.pins import Moves, changes
from restock.controller.placement.greedy import greedy
from restock.controller.reaction.base import Reaction
from restock.controller.reaction.room import with_room
from restock.controller.reaction.spreading import Spreader
from restock.controller.situation import Situation
from restock.model.arrays import Floats, Ints, Records, joined, picked, record
from restock.model.index import NONE
from restock.model.plan import Reason

_WATCH = record(row="i8", time="f8", rate="f8", requests="f8", bucket="i8")
_BUCKETS = 12
_BELIEF = 100.0
"""Until this many requests have been promised, a run is believed to go on as it began."""
_FORGETTING = 0.98


class Replicate(Reaction):
    """Some runs are a crowd arriving, and some are all the demand that there will ever be. So each
    is watched until the next round, and the share that came true scales later runs of its size.
    """

    def __init__(self) -> None:
        self._spreader = Spreader()
        self._watched: list[Records] = []
        self._promised = np.zeros(_BUCKETS)
        self._came_true = np.zeros(_BUCKETS)

    def react(self, situation: Situation, now: float, runs: Ints, busy: Records) -> Moves:
        wanted = self._spreader.spread(situation, busy)
        if len(wanted):
            runs = np.setdiff1d(runs, situation.demand.rows_of(wanted["digest"]))
        if len(runs):
            wanted = joined(wanted, self._replicas(situation, now, np.unique(runs)))
        if not len(wanted):
            return Moves()
        return with_room(situation, wanted)

    def close_round(self, situation: Situation, now: float) -> Records:
        self._promised *= _FORGETTING
        self._came_true *= _FORGETTING
        if self._watched:
            watched, self._watched = joined(*self._watched), []
            requests = situation.demand.counts_of(watched["row"])[:, :, FRESH].sum(axis=1)
            promised = watched["rate"] * (now - watched["time"]) / 3600
            np.add.at(self._promised, watched["bucket"], promised)
            np.add.at(self._came_true, watched["bucket"], requests - watched["requests"])
        return self._spreader.still_needed(situation)

    def _replicas(self, situation: Situation, now: float, rows: Ints) -> Records:
        rates = self._expected(situation, now, rows)
        objects = picked(situation.demand.objects, rows)
        pinned = situation.pins.holders(objects["digest"]) != NONE
        space = situation.space(np.zeros(len(situation.fleet), np.int64))
        space["rent"], space["floor"] = 0, situation.price
        gains = greedy(situation.problem(rows, rates, space, fixed=pinned, held=pinned))
        at, nodes = np.nonzero(gains)
        return changes(picked(objects, at), nodes, Reason.LOSSES, gains[at, nodes])

    def _expected(self, situation: Situation, now: float, rows: Ints) -> Floats:
        counts = situation.demand.counts_of(rows)
        recent = np.maximum(counts[:, :, SHORT], counts[:, :, LOSSES])
        rates = recent / situation.demand.hours[SHORT]
        watch = np.zeros(len(rows), _WATCH)
        watch["row"], watch["time"], watch["rate"] = rows, now, rates.sum(axis=1)
        watch["requests"] = counts[:, :, FRESH].sum(axis=1)
        watch["bucket"] = np.log2(1 + recent.sum(axis=1)).clip(max=_BUCKETS - 1)
        self._watched.append(watch)
        trust = np.minimum((self._came_true + _BELIEF) / (self._promised + _BELIEF), 1)
        if "calibration" in situation.policy.without:
            trust[:] = 1
        expected: Floats = rates * trust[watch["bucket"], None]
        return expected

"""Spreading the objects that make a node busy."""

import numpy as np

from restock.controller.demand.demand import SHORT
from restock.controller.state.context import PlanningContext
from restock.controller.state.pins import changes, made_for
from restock.model.plan import Reason, no_changes
from restock.support.arrays import Floats, Ints, Records, joined, picked
from restock.support.hash_index import NONE
from restock.support.serialization import saved

_BUSY_LOSSES = 3
"""An object with this many `busy` losses in a window gets more holders."""
_OBJECTS_A_WINDOW = 100


@saved("Spreader")
class Spreader:
    """The spreader gives more holders to the objects whose holders are too busy to serve them.

    Each window in which an object still has `busy` losses doubles its holders. The losses stop as
    soon as that works, so they cannot show when to undo it. The holders therefore stay until the
    object's demand has halved.
    """

    def __init__(self) -> None:
        self._peaks: dict[int, float] = {}

    def spread(self, context: PlanningContext, busy: Records) -> Records:
        if len(busy) < _BUSY_LOSSES:
            return no_changes()
        digests, losses = np.unique(busy["digest"], return_counts=True)
        worst = np.argsort(-losses, kind="stable")[:_OBJECTS_A_WINDOW]
        worst = worst[(losses[worst] >= _BUSY_LOSSES) & ~np.isin(digests[worst], context.banned)]
        rows = context.demand.rows_of(digests[worst])
        rows = rows[rows != NONE]
        objects, rates = picked(context.demand.objects, rows), _rates(context, rows)
        holders = context.pins.holders(objects["digest"]) != NONE
        load = np.bincount(busy["peer"], minlength=len(context.fleet))
        wanted = [no_changes()]
        for at, digest in enumerate(objects["digest"].tolist()):
            self._peaks[digest] = float(rates[at].sum())
            nodes = _extra_holders(context, rates[at], holders[at], load, int(objects["size"][at]))
            gain = rates[at] @ context.fleet.origin_ms / (holders[at].sum() + len(nodes) or 1)
            wanted.append(changes(objects[at : at + 1], nodes, Reason.BUSY, gain))
        spread = joined(*wanted)
        spread["spread"] = spread["fill"] = True
        return spread

    def still_needed(self, context: PlanningContext) -> Records:
        """Every pin of the spread objects that still have at least half of their peak demand."""
        pins = context.pins.records
        digests = np.unique(pins["digest"][made_for(pins, Reason.BUSY)])
        rates = _rates(context, context.demand.rows_of(digests)).sum(axis=1)
        self._peaks = {
            digest: peak
            for digest, rate in zip(digests.tolist(), rates.tolist(), strict=True)
            if rate >= (peak := self._peaks.get(digest, rate)) / 2 > 0
        }
        return picked(pins, np.isin(pins["digest"], np.array([*self._peaks], np.uint64)))


def _rates(context: PlanningContext, rows: Ints) -> Floats:
    demand = context.demand
    rates: Floats = demand.counts_of(rows)[:, :, SHORT] / demand.hours[SHORT]
    return rates


def _extra_holders(
    context: PlanningContext, rates: Floats, holders: Ints, load: Ints, size: int
) -> Ints:
    """The nodes to add as holders: as many as hold the object now, and at least two.

    Nodes with no `busy` losses come first, and then those nearest to the object's demand.
    """
    fleet = context.fleet
    reachable = rates @ (fleet.latency_ms < fleet.origin_ms[:, None]) > 0
    able = np.flatnonzero(~holders & reachable & (context.limit >= max(size, 1)))
    order = np.lexsort(((rates @ fleet.latency_ms)[able], load[able] > 0))
    return able[order[: max(holders.sum(), 2)]]

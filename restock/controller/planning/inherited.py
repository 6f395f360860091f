"""Pins that stay whatever the forecast says, because it rests on too little traffic."""

import numpy as np

from restock.controller.demand.demand import FRESH, LONG, Demand
from restock.controller.state.context import PlanningContext
from restock.controller.state.pins import bytes_by_node, fitting, made_for
from restock.model.fleet.fleet import by_new_number
from restock.model.plan import Reason
from restock.support.arrays import Ints, Records, picked
from restock.support.serialization import saved

QUIET = 0.05
"""With less than this share of the usual requests, the input is taken to have stopped."""
EVIDENCE = 20
"""Once there have been this many requests per inherited copy, the forecast judges all of them."""

_USUAL_REQUESTS = 200
"""A round that would usually have fewer requests than this never counts as quiet, since it could be
so by chance.
"""


def is_quiet(demand: Demand) -> bool:
    """Whether the round that is ending had next to no requests. `demand` must be settled."""
    counts = demand.counts
    usual = counts[:, LONG].sum(dtype=np.float64) / demand.hours[LONG] * demand.fresh_hours
    return bool(usual >= _USUAL_REQUESTS and counts[:, FRESH].sum() < QUIET * usual)


@saved("Inheritance")
class InheritedPins:
    """Inherited pins are those of a plan that was taken over without the estimates behind it.

    They are handed to the forecast's judgement as new estimates build up, the least requested
    first. All of them are handed over within one `policy.half_life`.
    """

    def __init__(self, pins: Records, nodes: int) -> None:
        self._copies = len(pins)
        self._bytes = bytes_by_node(pins, nodes)

    def held(self, context: PlanningContext, now: float, quiet: bool) -> Records:
        """The pins that the next round must keep.

        After a `quiet` round, that is every pin except the manual ones, which the round adds
        itself.
        """
        pins, demand = context.pins.records, context.demand
        if quiet:
            return picked(pins, ~made_for(pins, Reason.MANUAL))
        pins = picked(pins, made_for(pins, Reason.INHERITED))
        if not len(pins):
            return pins
        requests = np.bincount(demand.cells["object"], demand.counts[:, LONG], len(demand.objects))
        learned = max(
            requests.sum() / context.scope / (EVIDENCE * self._copies),
            now / context.policy.half_life,
        )
        ranked = pins.copy()
        ranked["gain"] = requests[demand.rows_of(pins["digest"])]
        kept = fitting(ranked, (self._bytes * context.scope * (1 - learned)).astype(np.int64))
        kept["gain"] = 0
        return kept

    def renumber(self, new_numbers: Ints, nodes: int) -> None:
        self._bytes = by_new_number(self._bytes, new_numbers, nodes)

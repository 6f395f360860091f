"""Every loss moves space to the lost object (Leconte, Lelarge and Massoulié, section V).

The rule needs no estimate of demand. The pins are loaded into a `LossNetwork`, which handles the
window's losses by the paper's rule. The replicas that the network adds and removes are the
reaction's moves.
"""

import numpy as np

from restock.controller.demand.demand import LONG
from restock.controller.reaction.base import Reaction, WindowLosses
from restock.controller.state.context import PlanningContext
from restock.controller.state.pins import Moves, because, bytes_by_node, changes, made_for
from restock.model.plan import Reason
from restock.model.traffic.events import LossReason
from restock.simulator.loss_network import LossNetwork, Rule, slots_of
from restock.support.arrays import Digests, Flags, Ints, Records, picked
from restock.support.hash_index import NONE, find_all, index_of, pair_keys
from restock.support.serialization import saved

_BUSY, _DOWN = int(LossReason.BUSY), int(LossReason.DOWN)
_LOSSES_A_WINDOW = 1000
_EFFORT = 20_000_000
"""Serving a request in the network visits every pin of one node. A window's requests are cut short
so that they make about this many visits.
"""


@saved("Rebalance")
class Rebalance(Reaction):
    """Rebalance is the reaction that gives each lost object a replica, in place of another's.

    An object that was `absent` is pinned where it was asked for, since a copy has just passed
    through there. One that was `busy` goes wherever the rule finds space.

    With `virtual`, the network also serves the window's requests, and treats as lost some of those
    that nearly found every holder busy.
    """

    def __init__(self, rule: Rule, virtual: bool = False) -> None:
        self._rule, self._virtual = int(rule), virtual
        self._windows = 0
        self._digests: Digests = np.zeros(0, np.uint64)
        self._lost = np.zeros(0)
        """The network's `lost` value for each of `_digests`, relative to its clock."""

    def react(self, context: PlanningContext, now: float, window: WindowLosses) -> Moves:
        pins = context.pins.records
        manual = picked(pins, made_for(pins, Reason.MANUAL))
        pins = picked(pins, ~made_for(pins, Reason.MANUAL))
        losses = _distinct(context, window.losses, np.r_[context.banned, manual["digest"]])
        requests = picked(window.requests, window.requests["ttl"] > 0)
        slots = slots_of(context.fleet, requests["sent"].sum() / max(len(requests), 1))
        virtual = self._virtual and slots is not None and len(requests) and len(pins)
        if not (len(losses) or virtual):
            return Moves()
        digests, rows = np.unique(np.r_[pins["digest"], losses["digest"]], return_inverse=True)
        pin_rows, loss_rows = rows[: len(pins)], rows[len(pins) :]
        objects = picked(context.demand.objects, context.demand.rows_of(digests))
        objects["size"][pin_rows] = pins["size"]
        before = np.zeros((len(digests), len(context.fleet)), bool)
        before[pin_rows, pins["node"]] = True

        network = self._network(context, objects, before, manual, slots)
        absent = losses["reason"] != _BUSY
        network.lose(loss_rows, np.where(absent, losses["node"], NONE).astype(np.int64))
        if virtual:
            requests = requests[: _EFFORT * len(context.fleet) // len(pins) + 1]
            rows = find_all(index_of(digests), requests["digest"])
            times = (requests["time"] - requests["time"][0])[rows != NONE]
            # Only a sample of the requests is served. Time is compressed by the same share, so
            # that they keep as many slots busy as all the requests would.
            times *= window.sample / context.fleet.service_time
            network.serve(times, rows[rows != NONE], on_virtual=True)
        self._digests, self._lost = digests, network.objects["lost"] - network.clock

        after = network.holds
        add = _new_pins(context, objects, after & ~before)
        add = picked(add, ~context.inventory.refuses(add))
        add["spread"] = ~np.isin(add["digest"], losses["digest"][absent])
        return Moves(add, because(picked(pins, ~after[pin_rows, pins["node"]]), Reason.OUTRANKED))

    def standing(self, context: PlanningContext) -> Records:
        """Every pin but the manual ones, at its object's present size.

        The most recently or often lost come first, so the others are dropped if not all fit.
        """
        pins, demand = context.pins.records, context.demand
        pins = because(picked(pins, ~made_for(pins, Reason.MANUAL)), Reason.REBALANCED)
        pins["size"] = demand.objects["size"][demand.rows_of(pins["digest"])]
        lost = np.r_[self._lost, -np.inf][find_all(index_of(self._digests), pins["digest"])]
        return picked(pins, np.argsort(-lost, kind="stable"))

    def _network(
        self,
        context: PlanningContext,
        objects: Records,
        holds: Flags,
        manual: Records,
        slots: Ints | None,
    ) -> LossNetwork:
        nodes, limit = len(context.fleet), context.limit
        capacity = np.where(limit > 0, limit - bytes_by_node(manual, nodes), -1)
        self._windows += 1
        network = LossNetwork(
            holds,
            objects["size"],
            capacity,
            np.ones(nodes, np.int64) if slots is None else slots,
            Rule(self._rule),
            seed=[context.policy.seed, self._windows],
        )
        known = find_all(index_of(self._digests), objects["digest"])
        network.objects["lost"][known != NONE] = self._lost[known[known != NONE]]
        return network


def at_random() -> Rebalance:
    """Each loss takes a replica from an object picked at random."""
    return Rebalance(Rule.RANDOM)


def lrl() -> Rebalance:
    """Each loss takes a replica from the least recently lost object."""
    return Rebalance(Rule.LRL)


def lfl() -> Rebalance:
    """Each loss takes a replica from the least frequently lost object."""
    return Rebalance(Rule.LFL)


def at_random_virtual() -> Rebalance:
    """As random, also on requests that nearly found every holder busy."""
    return Rebalance(Rule.RANDOM, virtual=True)


def lrl_virtual() -> Rebalance:
    """As lrl, also on requests that nearly found every holder busy."""
    return Rebalance(Rule.LRL, virtual=True)


def lfl_virtual() -> Rebalance:
    """As lfl, also on requests that nearly found every holder busy."""
    return Rebalance(Rule.LFL, virtual=True)


def _distinct(context: PlanningContext, losses: Records, unwanted: Digests) -> Records:
    """The losses to respond to: at most one for each object at each node.

    In the paper, the replica made for the first loss would have prevented the rest. If there are
    more than `_LOSSES_A_WINDOW`, only the most repeated are kept.
    """
    known = context.demand.rows_of(losses["digest"]) != NONE
    known &= (losses["reason"] == _BUSY) | ~context.inventory.refuses(losses)
    losses = picked(
        losses, known & (losses["reason"] != _DOWN) & ~np.isin(losses["digest"], unwanted)
    )
    pairs = pair_keys(losses["digest"], losses["peer"])
    _, first, repeats = np.unique(pairs, return_index=True, return_counts=True)
    return picked(losses, np.sort(first[np.argsort(-repeats, kind="stable")[:_LOSSES_A_WINDOW]]))


def _new_pins(context: PlanningContext, objects: Records, created: Flags) -> Records:
    demand, (rows, nodes) = context.demand, np.nonzero(created)
    objects = picked(objects, rows)
    counts = demand.counts_of(demand.rows_of(objects["digest"]))[np.arange(len(rows)), nodes, LONG]
    gain = counts / demand.hours[LONG] * context.fleet.origin_ms[nodes]
    pins = changes(objects, nodes, Reason.REBALANCED, gain)
    pins["fill"] = ~context.holds(pins, unknown=False)
    return pins

"""One round's placement: from a forecast to the moves that would reach the best plan."""

from dataclasses import replace

import numpy as np

from restock.controller.demand.demand import LONG
from restock.controller.demand.forecast import Forecast
from restock.controller.placement import PLACEMENTS
from restock.controller.state.context import FEWEST_HITS, Situation
from restock.controller.state.pins import Moves, because, bytes_by_node, changes, made_for
from restock.model.plan import Reason
from restock.model.traffic.keys import digests_of
from restock.support.arrays import Flags, Ints, Records, joined, picked
from restock.support.hash_index import NONE

_CANDIDATE_BYTES = 3
"""Only the best objects are considered: enough to fill the fleet this many times, one copy each."""
_FORESIGHT = 8
"""A new copy is taken to last this many times the history so far, and a half-life at most."""


def plan(situation: Situation, forecast: Forecast, placement: str, firm: Records) -> Moves:
    """`firm` are copies to have whatever the forecast says, as far as they fit."""
    demand, pins = situation.demand, situation.pins
    firm = _fitting(situation, joined(_manual(situation), firm))
    pinned_rows, firm_rows = (demand.rows_of(each["digest"]) for each in (pins.records, firm))
    rows = _candidates(situation, forecast, firm_rows)
    position = np.full(len(demand.objects), NONE)
    position[rows] = np.arange(len(rows))

    def matrix(their_rows: Ints, copies: Records) -> Flags:
        flags = np.zeros((len(rows) + 1, len(situation.fleet)), bool)
        flags[position[their_rows], copies["node"]] = True  # the spare row takes `NONE`
        return flags[:-1]

    problem = situation.problem(
        rows,
        forecast.by_node(rows),
        situation.space(bytes_by_node(firm, len(situation.fleet))),
        fixed=matrix(firm_rows, firm),
        held=matrix(pinned_rows, pins.records),
    )
    policy, profile = situation.policy, forecast.memberships[rows].argmax(axis=1)
    problem = replace(
        problem, seed=policy.seed, scope=situation.scope, clusters=policy.clusters, profile=profile
    )
    gains = PLACEMENTS[placement](problem)
    at, nodes = np.nonzero(gains)
    placed = changes(picked(demand.objects, rows[at]), nodes, Reason.DEMAND, gains[at, nodes])
    copies = np.bincount(at, minlength=len(rows))
    placed["fill"] = _worth_filling(situation, forecast, placed, rows[at], copies[at])
    return _moves_to(situation, joined(firm, placed))


def _manual(situation: Situation) -> Records:
    rows = situation.demand.rows_of(digests_of(situation.policy.pin))
    rows, nodes = rows[rows != NONE], len(situation.fleet)
    objects = picked(situation.demand.objects, np.repeat(rows, nodes))
    manual = changes(objects, np.tile(np.arange(nodes), len(rows)), Reason.MANUAL)
    manual["fill"] = True
    return manual


def _fitting(situation: Situation, firm: Records) -> Records:
    """Each copy once, in order, while its node has room."""
    room, chosen = situation.limit.tolist(), {}
    barred = np.isin(firm["digest"], situation.banned) | (situation.limit[firm["node"]] == 0)
    barred |= situation.stock.refuses(firm)
    for at, (digest, size, node) in enumerate(firm[["digest", "size", "node"]].tolist()):
        if not barred[at] and size <= room[node] and (digest, node) not in chosen:
            chosen[digest, node] = at
            room[node] -= size
    return picked(firm, np.array([*chosen.values()], np.int64))


def _candidates(situation: Situation, forecast: Forecast, firm_rows: Ints) -> Ints:
    size, policy = situation.demand.objects["size"], situation.policy
    likely = forecast.rate * policy.half_life / 3600 >= FEWEST_HITS / 2
    likely &= size <= situation.limit.max()
    room = _CANDIDATE_BYTES * situation.limit.sum()
    if size[likely].sum() > room:
        rows = np.flatnonzero(likely)
        miss_ms = situation.fleet.origin_ms.mean() + size[rows] * policy.origin_cost / 1e6
        rows = rows[np.argsort(-forecast.rate[rows] * miss_ms / np.maximum(size[rows], 1))]
        likely[rows[np.cumsum(size[rows]) > room]] = False
    likely[firm_rows] = True
    return np.flatnonzero(likely)


def _worth_filling(
    situation: Situation, forecast: Forecast, placed: Records, rows: Ints, copies: Ints
) -> Flags:
    """A pre-fill spares the first request a miss, and wastes a transfer if none comes.

    Where the object has other copies, a peer can supply it.
    """
    policy = situation.policy
    if "prefill" in policy.without or not forecast.tested:
        return np.zeros(len(placed), bool)
    hours = min(policy.half_life / 3600, _FORESIGHT * situation.demand.hours[LONG])
    fresh_hours = np.minimum(situation.demand.objects["ttl"][rows] / np.float64(3600), hours)
    asked = 1 - np.exp(-forecast.rate[rows] / copies * fresh_hours)
    cost = np.where(copies > 1, policy.peer_cost, policy.origin_cost) * placed["size"] / 1e6
    saved = situation.fleet.origin_ms[placed["node"]] / copies
    worth: Flags = (asked > 0.5) & (asked * saved > (1 - asked) * cost)
    return worth


def _moves_to(situation: Situation, target: Records) -> Moves:
    """Also renews the gain and reason of each pin that stays."""
    pins, target = situation.pins, picked(target, ~situation.stock.refuses(target))
    found = pins.locate(target)
    stays = found != NONE
    kept, old = picked(target, stays), picked(pins.records, found[stays])
    pins.records["gain"][found[stays]] = kept["gain"]
    pins.records["reason"][found[stays]] = kept["reason"]
    target["fill"] &= ~situation.holds(target, unknown=stays)
    send = ~stays | target["fill"]
    send[stays] |= (kept["size"] != old["size"]) | (kept["spread"] != old["spread"])
    leaves = np.ones(len(pins), bool)
    leaves[found[stays]] = False
    add, drop = picked(target, send), picked(pins.records, leaves)

    planned = bytes_by_node(target, len(situation.fleet))
    crowded = drop["size"] > (situation.limit - planned)[drop["node"]]
    drop = because(drop, np.where(crowded, Reason.OUTRANKED, Reason.UNEARNED))
    drop["reason"][np.isin(drop["digest"], situation.banned)] = Reason.BANNED
    drop["reason"][situation.stock.refuses(drop)] = Reason.UNPINNABLE
    if situation.down:
        lost = np.isin(drop["node"], list(situation.down))
        drop["reason"][lost] = Reason.NODE_DOWN
        orphans = np.setdiff1d(drop["digest"][lost], kept["digest"])
        again = np.isin(add["digest"], orphans) & made_for(add, Reason.DEMAND)
        add["reason"][again] = Reason.RECREATED
    return Moves(add, drop)

"""Choosing the layout: candidates are simulated on recent requests for unpinned objects."""

from collections.abc import Iterable
from dataclasses import replace
from math import isqrt

import numpy as np

from restock.config import PolicySettings
from restock.controller.demand.demand import Demand
from restock.controller.layout.layouts import Candidate, Choice, Layouts, same_layout
from restock.controller.layout.partition import AUTO_PARTITIONS
from restock.controller.layout.route import AUTO_ROUTES, ROUTES
from restock.controller.presets import AUTO, AUTO_EVICTIONS, Methods
from restock.controller.simulation.ranking import best, cost_ms, too_slow
from restock.controller.simulation.recent import RecentRequests
from restock.controller.state.context import PlanningContext
from restock.model.fleet.fleet import Fleet, by_new_number
from restock.model.node_reports import Load
from restock.model.plan import Layout
from restock.simulator import Score, Simulator
from restock.support.arrays import Digests, Floats, Ints, Records, picked
from restock.support.hash_index import NONE, find_all, index_of
from restock.support.serialization import saved

MARGIN = 0.01
"""A new layout must be cheaper than the present one by this share."""

_WARM_UP = 0.3
_ENOUGH_REQUESTS = 500
_EFFORT_PER_REQUEST = 6
"""Searches simulate at most about this many requests for each one that arrives."""
_MAX_EFFORT = 1_000_000
"""A search starts with a budget of this many simulated requests. New traffic refills the budget up
to this size, and each day that passes adds as much again even with no traffic.
"""
_MOST_DOUBLINGS = 3
"""Each search in a row that finds nothing better doubles the wait for the next one, up to this many
times.
"""


@saved("Regrouper", _needs_fresh_draw="_blind")
class LayoutSearch:
    """The layout search holds the current layout, and looks for a better one at rounds.

    It picks the groups, the route and the eviction rule by simulating candidates on recent
    requests. Its effort is a budget of simulated requests, and it does not search while that is
    spent.
    """

    def __init__(self, fleet: Fleet, recent: RecentRequests, first: Candidate) -> None:
        self.current = first
        self.reason = ""
        self._fleet = fleet
        self._recent = recent
        self._effort = float(_MAX_EFFORT)
        self._fruitless = 0
        self._loads: tuple[Load, ...] = ()
        self._demand: Demand | None = None
        self._needs_fresh_draw = True
        """Whether the present layout was drawn without loads that are now known. If so, `redraw`
        does not favour the present owners.
        """

    def observe(self, loads: tuple[Load, ...], demand: Demand, new_loads: bool) -> None:
        """Take in the loads and demand that this round's layouts are drawn from.

        `new_loads` says whether some node has reported its load for the first time.
        """
        self._loads, self._demand = loads, demand
        self._needs_fresh_draw |= new_loads

    def add_effort(self, requests: int) -> None:
        """Add to the search's budget for this many newly arrived requests."""
        self._effort = min(self._effort + _EFFORT_PER_REQUEST * requests, _MAX_EFFORT)

    def avoid(self, down: frozenset[int]) -> None:
        """Keep the groups, and hand the slots of these nodes to the other members."""
        layouts = self._layouts(self._recent.requests, down, self.current.layout)
        self.current = layouts.build(self.current.choice, self.current.layout.group_of)
        names = ", ".join(self._fleet.names[node] for node in sorted(down))
        self.reason = f"routing around {names}" if down else "every node is in service again"

    def adopt(self, choice: Choice, reason: str) -> None:
        layouts = Layouts(self._fleet, self._recent.requests, self.current.layout.down)
        self.current, self.reason = layouts.build(choice), reason
        self._effort, self._needs_fresh_draw = _MAX_EFFORT, True

    def redraw(self, methods: Methods) -> None:
        """Apply the same methods to the latest demand and load."""
        choice, old = self.current.choice, self.current.layout
        layouts = self._layouts(
            self._recent.requests, old.down, None if self._needs_fresh_draw else old
        )
        new = layouts.build(choice, None if methods.counts_groups else old.group_of)
        self._needs_fresh_draw = False
        if not same_layout(new.layout, old):
            self.current, self.reason = new, f"{new.choice}, drawn from the latest demand and load"

    def carried_over(
        self, context: PlanningContext, new_numbers: Ints, methods: Methods
    ) -> Candidate:
        """The layout for a changed fleet.

        A new node joins the group of the nearest old node, so that few keys change their owner.
        """
        fleet, policy = context.fleet, context.policy
        layouts, choice = Layouts(fleet, down=context.down), self.current.choice
        group_of = by_new_number(self.current.layout.group_of, new_numbers, len(fleet), NONE)
        old = np.flatnonzero(group_of != NONE)
        if not len(old) or (not methods.searches and isqrt(len(fleet)) != isqrt(len(new_numbers))):
            return layouts.build(methods.first_choice(len(fleet), policy.groups))
        new = group_of == NONE
        group_of[new] = group_of[old[fleet.latency_ms[np.ix_(new, old)].argmin(axis=1)]]
        return layouts.build(choice, np.unique(group_of, return_inverse=True)[1])

    def search(
        self,
        methods: Methods,
        policy: PolicySettings,
        planned: Digests,
        unpinned: Floats,
        hours: float,
    ) -> None:
        """Try other groups, routes and eviction rules, and adopt the best if it is clearly better.

        Requests for the `planned` objects are left out, since pins serve them. `unpinned` is the
        share of each node's capacity that pins leave free. `hours` is the time since the last call.
        """
        self._effort += _MAX_EFFORT * hours / 24
        if self._effort <= 0:
            return
        down, requests = self.current.layout.down, self._recent.requests
        unplanned = find_all(index_of(planned), requests["digest"]) == NONE
        requests = picked(requests, unplanned & ~np.isin(requests["node"], list(down)))
        if len(requests) < _ENOUGH_REQUESTS:
            return
        capacity = (self._fleet.capacity * unpinned).astype(np.int64)
        trials = _Trials(replace(self._fleet, capacity=capacity), requests, self._recent.share)
        layouts = self._layouts(requests, down, self.current.layout)
        before = trials.score(self.current)

        def best_of(choices: Iterable[Choice]) -> Candidate:
            candidates = [layouts.build(choice) for choice in choices]
            return candidates[best([trials.score(each) for each in candidates], policy)]

        winner = best_of(self._groupings(methods, policy))
        winner = best_of(_routings(winner.choice, methods))
        if methods.route == AUTO:
            winner = best_of([winner.choice._replace(route="direct", front=None), winner.choice])
        rules = AUTO_EVICTIONS if methods.eviction == AUTO else [methods.eviction]
        winner = best_of(winner.choice._replace(eviction=rule) for rule in rules)

        after = trials.score(winner)
        cheaper = cost_ms(after, policy) < cost_ms(before, policy) * (1 - MARGIN)
        if (cheaper and not too_slow(after, before, policy)) or too_slow(before, after, policy):
            self.current = winner
            self.reason = (
                f"{winner.choice} takes {after.mean_latency_ms:.1f} ms against "
                f"{before.mean_latency_ms:.1f} ms on recent unpinned requests (simulated)"
            )
            self._fruitless = 0
        self._effort -= trials.effort * 2 ** min(self._fruitless, _MOST_DOUBLINGS)
        self._fruitless += 1

    def expect_change(self) -> None:
        """Refill the budget, because after a drift earlier failed searches say little."""
        self._effort = min(self._effort / 2 + _MAX_EFFORT, _MAX_EFFORT)

    def _layouts(self, requests: Records, down: frozenset[int], previous: Layout | None) -> Layouts:
        return Layouts(self._fleet, requests, down, self._loads, self._demand, previous)

    def _groupings(self, methods: Methods, policy: PolicySettings) -> list[Choice]:
        """The partitions and numbers of groups to try.

        They are tried under the present route, or under `hash` if that is `direct`, which has no
        groups.
        """
        choice, nodes = self.current.choice, len(self._fleet)
        if (route := ROUTES.get(methods.route)) and (route.closed or not route.grouped):
            return [choice]
        probe = choice._replace(route="hash", front=None) if choice.route == "direct" else choice
        partitions = AUTO_PARTITIONS if methods.partition == AUTO else [methods.partition]
        ladder = {*np.geomspace(1, nodes, 5, endpoint=False).round().astype(int).tolist()}
        ladder |= {choice.groups - 1, choice.groups, choice.groups + 1, nodes * 5 // 6}
        counts = [policy.groups] if policy.groups else sorted(ladder & {*range(1, nodes)}) or [1]
        if methods.counts_groups:
            counts = [choice.groups]
        return [
            probe._replace(partition=partition, groups=groups)
            for partition in partitions
            for groups in counts
        ]


def _routings(choice: Choice, methods: Methods) -> list[Choice]:
    return [
        choice._replace(route=route, front=front)
        for route in (AUTO_ROUTES if methods.route == AUTO else [methods.route])
        for front in ROUTES[route].fronts[: 1 if choice.per_tenant else None]
    ]


class _Trials:
    """Trials are one search's simulations. Each distinct layout runs once, from empty caches."""

    def __init__(self, fleet: Fleet, requests: Records, share: float) -> None:
        self.effort = 0
        self._fleet, self._requests, self._share = fleet, requests, share
        self._done: list[tuple[Candidate, Score]] = []

    def score(self, candidate: Candidate) -> Score:
        for other, score in self._done:
            if same_layout(other.layout, candidate.layout):
                return score
        outcomes = Simulator(self._fleet, candidate.layout, self._share).serve(self._requests)
        score = Score.zero(len(self._fleet))
        score.add(outcomes[int(len(outcomes) * _WARM_UP) :])
        self._done.append((candidate, score))
        self.effort += len(outcomes) + 5000  # setting up costs about as much as 5,000 requests
        return score

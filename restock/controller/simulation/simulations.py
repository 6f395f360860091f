"""Everything that the controller simulates: its own plan, the layout search and the guard."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from operator import attrgetter

import numpy as np

from restock.config import PolicySettings
from restock.controller.classes.classifier import Classifier
from restock.controller.layout.layouts import Candidate, Choice, Layouts, detour_of, same_layout
from restock.controller.presets import AUTO, Methods
from restock.controller.simulation.guard import Guard
from restock.controller.simulation.layout_search import LayoutSearch, Scope
from restock.controller.simulation.loads import loads_of
from restock.controller.simulation.recent import RecentRequests
from restock.controller.state.context import PlanningContext
from restock.controller.state.plan_simulation import PlanSimulation
from restock.model.classes import ONE_CLASS
from restock.model.fleet.fleet import Fleet, by_new_number
from restock.model.plan import Layout, Update
from restock.simulator import Score
from restock.support.arrays import Flags, Ints, Records, joined
from restock.support.serialization import saved

_BATCH = 50_000
"""The search and the guard decide only at rounds, so they take their requests in batches."""
_CROWDED = 0.1
"""Once pins leave less than this share of the fleet, the other objects' routes are chosen anew for
what is left. That lasts until twice this share is free again.
"""
_PLAIN = "lru", "gdsf"
"""The guard holds a policy that chooses its routes against the best layout under each of these."""


@saved(
    "Simulations",
    _layout_search="_regrouper",
    _plan_simulation_follows="_twin_follows",
    plan_simulation="twin",
    _no_pins_search="_plain",
    _nodes_with_loads="_heard",
)
class Simulations:
    """This class runs the plan simulation, the layout search and the guard on the same requests.

    Between them they decide which layout is in force, and whether the plan's pins are withheld.
    """

    def __init__(
        self,
        fleet: Fleet,
        sample: float,
        methods: Methods,
        policy: PolicySettings,
        first: Candidate | None = None,
    ) -> None:
        layouts = Layouts(fleet, detour=detour_of(policy))
        first = first or layouts.build(methods.first_choice(len(fleet), policy.groups))
        self.classifier = Classifier()
        self.sample = sample
        self._fleet, self._methods, self._policy = fleet, methods, policy
        self._recent = RecentRequests(fleet, sample)
        self._layout_search = LayoutSearch(fleet, self._recent, first)
        self._no_pins_search = LayoutSearch(fleet, self._recent, first)
        """This search finds the best layout with no pins at all, as a rival for the guard."""
        self._plain_searches = self._new_plain_searches()
        self._guard = self._new_guard()
        self._planned = first
        self._plan_simulation_follows = self._planned.layout
        self.plan_simulation = PlanSimulation(fleet, self._plan_simulation_follows, sample)
        self._dead: frozenset[int] = frozenset()
        self._batch: list[Records] = []
        self._batch_pinned: list[Flags] = []
        self._batched = 0
        self._crowded = False
        self._nodes_with_loads: frozenset[str] = frozenset()

    @property
    def fallback(self) -> bool:
        return bool(self._guard and self._guard.fallback)

    @property
    def verdict(self) -> str:
        """The guard's last comparison, in words."""
        return self._guard.verdict if self._guard else ""

    @property
    def in_force(self) -> Candidate:
        return (self._guard and self._guard.fallback) or self._planned

    @property
    def reason(self) -> str:
        """Why the layout in force was chosen, in words."""
        return f"falling back: {self.verdict}" if self.fallback else self._layout_search.reason

    def serve(self, requests: Records, keys: Mapping[int, str]) -> Records:
        """Serve the sample's `REQUEST` records, and return the plan simulation's `LOSS` records."""
        for simulator in (
            self.plan_simulation.simulator,
            *(self._guard.simulators if self._guard else ()),
        ):
            simulator.max_copies = self._policy.max_copies
        if self._methods.has_rules and "clusters" not in self._policy.without:
            self.classifier.families.observe(requests, keys)
        self._batch.append(requests)
        self._batch_pinned.append(self.plan_simulation.simulator.is_pinned(requests["digest"]))
        self._batched += len(requests)
        if self._batched > _BATCH:
            self._flush_batch()
        return self.plan_simulation.serve(requests)

    def close_round(self, context: PlanningContext, hours: float, drifted: bool) -> None:
        """Value the unpinned space, let the guard judge the plan, and look for a better layout."""
        self._flush_batch()
        self.plan_simulation.close_round(hours, self._policy)
        if self._guard:
            plain = -len(_PLAIN) if self._plain_searches else None
            self._guard.judge(self.plan_simulation.score, self._policy, plain)
        self.classifier.families.close_round(hours * 3600 / self._policy.half_life)
        self.plan_simulation.score = Score.zero(len(self._fleet))
        self._update_layouts(context, hours, drifted)
        planned = self._layout_search.current
        if not same_layout(planned.layout, self._planned.layout):
            self._planned = planned
        self.plan_simulation.planned_for = self._planned.layout
        simulators = [self.plan_simulation.simulator]
        if self._guard:
            self._guard.follow(self._rivals())
            simulators += self._guard.simulators
        for node, simulator in product(context.dead | self._dead, simulators):
            simulator.set_dead(node, node in context.dead)
        self._dead = context.dead

    def apply(self, update: Update) -> None:
        """Have the plan simulation follow an update, whether or not the fleet is told of it."""
        layout = self._planned.layout
        if layout is not self._plan_simulation_follows:
            update, self._plan_simulation_follows = replace(update, layout=layout), layout
        self.plan_simulation.apply(update)

    def retune(self, methods: Methods, policy: PolicySettings) -> None:
        self._flush_batch()
        old_methods, old_policy = self._methods, self._policy
        self._methods, self._policy = methods, policy
        first = methods.first_choice(len(self._fleet), policy.groups)
        layout_parts = attrgetter("partition", "route", "eviction", "per_tenant")
        if layout_parts(methods) != layout_parts(old_methods) or policy.groups != old_policy.groups:
            for layout_search in (self._layout_search, self._no_pins_search):
                layout_search.adopt(first, "the policy changed")
            self._plain_searches = self._new_plain_searches()
        for layout_search in self._searches:
            layout_search.reprice(policy)
        if methods != old_methods or ("guard" in policy.without) != ("guard" in old_policy.without):
            self._guard = self._new_guard()

    def carried_over(
        self, context: PlanningContext, new_numbers: Ints, sample: float
    ) -> "Simulations":
        """New simulations for another fleet or sample, which keep the layout and any fallback."""
        first = self._layout_search.carried_over(context, new_numbers, self._methods)
        new = self._restarted(context, new_numbers, sample, first)
        if new._guard and self.fallback:
            new._guard.fallback = first
        return new

    def adopting(self, context: PlanningContext, layout: Layout | None) -> "Simulations":
        """New simulations for a plan that was made elsewhere.

        They keep the plan's layout, if the policy could have chosen it.
        """
        first, methods = self._layout_search.current, self._methods
        if layout and methods.could_choose(layout):
            choice = first.choice._replace(
                route=layout.route,
                groups=len(layout.owners),
                front=layout.front,
                eviction=layout.eviction,
                classes=layout.classes,
            )
            if self._policy.groups in (None, choice.groups):
                first = Candidate(choice, replace(layout, detour=detour_of(self._policy)))
        return self._restarted(context, np.arange(len(self._fleet)), self.sample, first)

    def _restarted(
        self, context: PlanningContext, new_numbers: Ints, sample: float, first: Candidate
    ) -> "Simulations":
        """New simulations, in which the context's pins are filled and unpinned space is empty."""
        fleet = context.fleet
        new = Simulations(fleet, sample, self._methods, self._policy, first)
        new.plan_simulation.space_value = by_new_number(
            self.plan_simulation.space_value,
            new_numbers,
            len(fleet),
            self.plan_simulation.space_value.mean(),
        )
        new.classifier = self.classifier
        new.plan_simulation.hours = self.plan_simulation.hours
        filled = context.pins.records.copy()
        filled["fill"] = True
        new.plan_simulation.simulator.apply(Update(0, 0, "fleet", filled))
        return new

    @property
    def _searches(self) -> list[LayoutSearch]:
        return [self._layout_search, self._no_pins_search, *self._plain_searches]

    def _new_plain_searches(self) -> list[LayoutSearch]:
        down = self._layout_search.current.layout.down
        layouts = Layouts(self._fleet, down=down, detour=detour_of(self._policy))
        firsts = [layouts.build(Choice("direct", eviction=name)) for name in _PLAIN]
        return [LayoutSearch(self._fleet, self._recent, each) for each in firsts if self._methods.route == AUTO]

    def _new_guard(self) -> Guard | None:
        methods = self._methods
        if "guard" in self._policy.without or not (methods.pins or methods.searches):
            return None
        return Guard(self._fleet, self.sample, self._rivals())

    def _rivals(self) -> list[Candidate]:
        """The guard's layouts: the plan's own or the best without pins, and the best plain ones."""
        methods = self._methods
        own = self._no_pins_search if methods.searches and methods.pins else self._layout_search
        return [each.current for each in (own, *self._plain_searches)]

    def _update_layouts(self, context: PlanningContext, hours: float, drifted: bool) -> None:
        methods = self._methods
        work = self.plan_simulation.simulator.take_work()
        loads = loads_of(self._fleet, context.loads, work, hours) if methods.redraws else ()
        new_loads = not self._nodes_with_loads.issuperset(context.loads)
        self._nodes_with_loads = self._nodes_with_loads.union(context.loads)
        for layout_search in self._searches:
            layout_search.observe(loads, context.demand, new_loads)
            if context.down != layout_search.current.layout.down:
                layout_search.avoid(context.down)
            if drifted:
                layout_search.expect_change()
        if methods.redraws:
            self._layout_search.redraw(methods)
            if methods.searches and methods.pins:
                self._no_pins_search.redraw(methods)
        if methods.searches:
            self._search()

    def _search(self) -> None:
        methods, policy = self._methods, self._policy
        fastest = policy.model_copy(update={"origin_cost": 0, "peer_cost": 0})
        for name, plain in zip(_PLAIN, self._plain_searches, strict=False):
            plain.search(Scope(methods._replace(eviction=name, per_tenant=False), fastest))
        scope = Scope(methods, policy, homes=methods.has_rules)
        rivals = [each.current for each in self._plain_searches]
        whole = scope._replace(plain=[each for each in rivals if methods.could_choose(each.layout)])
        if methods.has_rules:
            learn = partial(self.classifier.learn, policy)
            whole = whole._replace(classes=(lambda: ONE_CLASS) if "clusters" in policy.without else learn)
        if not methods.pins:
            self._layout_search.search(whole)
            return
        self._no_pins_search.search(whole)
        unpinned = self.plan_simulation.unpinned
        free = np.average(unpinned, weights=self._fleet.capacity + 1)
        self._crowded = bool(free < _CROWDED * (1 + self._crowded))
        self._layout_search.follow(self._no_pins_search, routes=not self._crowded)
        if self._crowded:
            self._layout_search.search(scope._replace(unpinned=unpinned))

    def _flush_batch(self) -> None:
        if self._batch:
            requests, self._batch, self._batched = joined(*self._batch), [], 0
            pinned, self._batch_pinned = np.concatenate(self._batch_pinned), []
            self._recent.add(requests, pinned)
            for layout_search in self._searches:
                layout_search.count_new(len(requests))
            if self._guard:
                self._guard.serve(requests)

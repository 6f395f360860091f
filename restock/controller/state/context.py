"""What a round or a reaction has to go on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from restock.config import PolicySettings
from restock.controller.demand.demand import Demand
from restock.controller.demand.forecast import Forecast
from restock.controller.placement.problem import SPACE, Problem
from restock.controller.state.inventory import Inventory
from restock.controller.state.pins import Pins
from restock.controller.state.plan_simulation import PlanSimulation
from restock.model.fleet.fleet import Fleet
from restock.model.node_reports import Load
from restock.model.traffic.keys import digests_of
from restock.support.arrays import Digests, Flags, Floats, Ints, Records

PINNED_SHARE = 0.98
"""Pins take at most this much of a node. The rest catches what no one could have planned for."""
STICKINESS = 1.7
"""A copy that is already pinned counts this many times its gain, which stops churn."""
FEWEST_HITS = 0.2
"""A copy that expects fewer than this in a half-life is not worth a change, at any price."""


@dataclass(frozen=True)
class PlanningContext:
    fleet: Fleet
    policy: PolicySettings
    demand: Demand
    pins: Pins
    plan_simulation: PlanSimulation
    forecast: Forecast | None
    """The last round's."""
    inventory: Inventory
    dead: frozenset[int] = frozenset()
    scope: float = 1.0
    """The share of keys that is planned for, and so of each node."""
    loads: Mapping[str, Load] = field(default_factory=dict)
    """From the nodes' heartbeats."""

    @cached_property
    def down(self) -> frozenset[int]:
        """The nodes that are dead or drained."""
        index = self.fleet.index
        return self.dead | {index[name] for name in self.policy.drain if name in index}

    @cached_property
    def capacity(self) -> Floats:
        return self.fleet.capacity * self.scope

    @cached_property
    def limit(self) -> Ints:
        """The bytes that each node may pin."""
        limit: Ints = (self.capacity * PINNED_SHARE).astype(np.int64)
        limit[list(self.down)] = 0
        return limit

    @cached_property
    def fill_budget(self) -> Ints:
        stated = self.policy.fill_budget
        budget = self.capacity if stated is None else np.full(len(self.fleet), stated * self.scope)
        return budget.astype(np.int64)

    @cached_property
    def banned(self) -> Digests:
        return digests_of(self.policy.ban)

    @property
    def max_changes(self) -> int:
        return int(self.policy.max_changes * self.scope)

    @property
    def space_value(self) -> Floats:
        return self.plan_simulation.space_value * self.scope * ("price" not in self.policy.without)

    @property
    def price(self) -> Floats:
        """What each node's last unpinned byte earns, in ms an hour."""
        price: Floats = self.space_value / np.maximum(self.capacity - self.pins.bytes, 1)
        return price

    def holds(self, copies: Records, unknown: Flags | bool) -> Flags:
        """Whether each copy exists, with `unknown` for those that no one has a view of."""
        return self.inventory.holds(copies, self.plan_simulation.holds(copies, unknown))

    def space(self, taken: Ints) -> Records:
        """`SPACE` records, for nodes on which these bytes are spoken for."""
        space = np.zeros(len(self.fleet), SPACE)
        space["room"] = np.where(self.limit > 0, self.limit - taken, -1)
        space["unpinned"], space["space_value"] = self.capacity - taken, self.space_value
        space["least"] = FEWEST_HITS * self.fleet.origin_ms.min() * 3600 / self.policy.half_life
        return space

    def problem(
        self, rows: Ints, rates: Floats, space: Records, fixed: Flags, held: Flags
    ) -> Problem:
        """`rates` are the requests an hour for these rows of `demand`."""
        objects, policy = self.demand.objects, self.policy
        # A copy that expires is fetched again by the first request after, which it does not save.
        lifetime = rates.sum(axis=1) * np.minimum(objects["ttl"][rows], 1e12) / 3600
        worth = lifetime / (1 + lifetime)
        if len(self.banned):
            worth[np.isin(objects["digest"][rows], self.banned)] = 0
        rates = rates * worth[:, None]
        rates[:, list(self.down)] = 0
        stickiness = 1 if "stickiness" in policy.without else STICKINESS
        costs = policy.origin_cost, policy.peer_cost
        size = objects["size"][rows]
        barred = self.inventory.barred(objects["digest"][rows])
        problem = Problem(
            self.fleet, rates, size, space, fixed, held, *costs, stickiness, barred=barred
        )
        layout = self.plan_simulation.planned_for
        return problem.within(layout.group_of) if layout.closed else problem

"""From a choice of methods to a layout's tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restock.controller.partition import PARTITIONS
from restock.controller.route import ROUTES
from restock.model.arrays import Ints, Records
from restock.model.events import REQUEST
from restock.model.fleet import ORIGIN, Fleet
from restock.model.keys import SLOTS
from restock.model.plan import Layout
from restock.model.state import saved


@saved
class Choice(NamedTuple):
    route: str = "direct"
    partition: str = "k-split"
    groups: int = 1
    front: float | None = None
    eviction: str = "lru"

    def __str__(self) -> str:
        if self.route == "direct":
            return f"direct, {self.eviction}"
        groups = f"{self.groups} {self.partition} group{'s' * (self.groups > 1)}"
        front = "" if self.front is None else f", {self.front:.0%} front"
        return f"{self.route} in {groups}{front}, {self.eviction}"


@saved
@dataclass(frozen=True)
class Candidate:
    choice: Choice
    layout: Layout


class Layouts:
    """Builds layouts for one fleet and its recent `REQUEST` records."""

    def __init__(
        self, fleet: Fleet, requests: Records | None = None, down: frozenset[int] = frozenset()
    ) -> None:
        self._fleet = fleet
        self._requests = np.zeros(0, REQUEST) if requests is None else requests
        self._by_node = np.bincount(self._requests["node"], minlength=len(fleet)) + 1.0
        self._down = down
        self._splits: dict[str, Callable[[int], Ints]] = {}

    def build(self, choice: Choice, group_of: Ints | None = None) -> Candidate:
        """The groups are drawn afresh unless they are given."""
        if choice.route == "direct":
            group_of = np.arange(len(self._fleet))
        elif group_of is None:
            group_of = self._split(choice.partition)(choice.groups)
        owners = np.full((group_of.max() + 1, SLOTS), ORIGIN, np.int16)
        up = ~np.isin(np.arange(len(group_of)), list(self._down))
        for group in np.flatnonzero(np.bincount(group_of[up]) > 1):
            members = np.flatnonzero(up & (group_of == group))
            owners[group] = ROUTES[choice.route].owners(self._fleet, members, self._by_node)
        layout = Layout(choice.route, group_of, owners, choice.eviction, choice.front, self._down)
        return Candidate(choice, layout)

    def _split(self, partition: str) -> Callable[[int], Ints]:
        if partition not in self._splits:
            self._splits[partition] = PARTITIONS[partition](self._fleet, self._requests)
        return self._splits[partition]


def same_layout(one: Layout, other: Layout) -> bool:
    return (
        (one.route, one.eviction, one.front, one.down, one.detour)
        == (other.route, other.eviction, other.front, other.down, other.detour)
        and np.array_equal(one.group_of, other.group_of)
        and np.array_equal(one.owners, other.owners)
    )

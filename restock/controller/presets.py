"""A policy is five independent methods. A preset is a name for five of them."""

from collections.abc import Collection
from difflib import get_close_matches
from math import isqrt
from typing import NamedTuple

from restock.config import PolicySettings
from restock.controller.layouts import Choice
from restock.controller.partition import PARTITIONS
from restock.controller.placement import PLACEMENTS
from restock.controller.reaction import REACTIONS
from restock.controller.route import ROUTES
from restock.errors import InputError
from restock.model.state import saved
from restock.simulator.eviction import EVICTIONS

AUTO = "auto"
"""In place of a method: try them all on recent traffic."""


@saved
class Methods(NamedTuple):
    partition: str = "k-split"
    route: str = "direct"
    placement: str = "none"
    reaction: str = "none"
    eviction: str = "lru"

    @property
    def searches(self) -> bool:
        """Whether the layout depends on the traffic."""
        grouped_by_traffic = self.route != "direct" and self.partition != "k-split"
        return AUTO in (self.route, self.eviction) or grouped_by_traffic

    @property
    def pins(self) -> bool:
        return (self.placement, self.reaction) != ("none", "none")

    def first_choice(self, nodes: int, groups: int | None = None) -> Choice:
        """The layout to start from: plain LRU, in whatever the methods leave open."""
        fixed = {name: getattr(self, name) for name in ("route", "partition", "eviction")}
        fixed = {name: method for name, method in fixed.items() if method != AUTO}
        return Choice(groups=min(groups or isqrt(nodes), nodes), **fixed)


PRESETS = {
    "auto": Methods(AUTO, AUTO, "greedy", "replicate", AUTO),
    "edge-lru": Methods(),
    "hash-lru": Methods(route="hash"),
    "shield-lru": Methods(route="shield"),
    "gkatzikis": Methods(placement="cluster-euclidean", eviction="lfu"),
}

_KNOWN: dict[str, Collection[str]] = {
    "partition": [AUTO, *PARTITIONS],
    "route": [AUTO, *ROUTES],
    "placement": PLACEMENTS,
    "reaction": REACTIONS,
    "eviction": [AUTO, *EVICTIONS],
}


def check_policy(policy: PolicySettings) -> Methods:
    """The policy's five methods. Raises `InputError` if it names one that does not exist."""
    check_name("policy.name", policy.name, PRESETS)
    chosen = {part: name for part in _KNOWN if (name := getattr(policy, part)) is not None}
    for part, name in chosen.items():
        check_name(f"policy.{part}", name, _KNOWN[part])
    if both := sorted({*policy.pin} & {*policy.ban}):
        raise InputError(f"policy.ban: {both[0]!r} is in policy.pin too; remove it from one")
    return PRESETS[policy.name]._replace(**chosen)


def check_name(place: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        nearest = get_close_matches(name, known, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise InputError(f"{place}: {name!r} is unknown; {hint}The choices: {', '.join(known)}")

"""A policy is five independent methods. A preset is a name for five of them."""

from collections.abc import Collection
from difflib import get_close_matches
from math import isqrt
from typing import NamedTuple

from restock.config import PolicySettings
from restock.controller.layout.layouts import Choice
from restock.controller.layout.partition import PARTITIONS
from restock.controller.layout.route import AUTO_ROUTES, ROUTES
from restock.controller.placement import PLACEMENTS
from restock.controller.reaction import REACTIONS
from restock.errors import InputError
from restock.model.eviction import EVICTIONS
from restock.model.plan import Layout
from restock.support.serialization import saved

AUTO = "auto"
"""A policy gives this in place of a method's name to have several tried on recent traffic."""
AUTO_EVICTIONS = "lru", "gdsf", "saving"
"""The eviction rules that `auto` tries. LFU is left out: it never forgets old hits, and a short
trial would not show the harm of that.
"""


@saved("Methods")
class Methods(NamedTuple):
    """These are the names of a policy's five methods, and whether tenants get their own layouts."""

    partition: str = "k-split"
    route: str = "direct"
    placement: str = "none"
    reaction: str = "none"
    eviction: str = "lru"
    per_tenant: bool = False

    @property
    def searches(self) -> bool:
        """Whether layouts are tried on recent traffic."""
        tried = self.partition == AUTO or PARTITIONS[self.partition].tried
        return self.has_rules or (tried and ROUTES[self.route].grouped)

    @property
    def has_rules(self) -> bool:
        """Whether the policy learns classes of content, and chooses a rule for each."""
        return AUTO in (self.route, self.eviction) or EVICTIONS[self.eviction].fades

    @property
    def has_homes(self) -> bool:
        """Whether each class's rule says where its misses go."""
        return self.route == AUTO and not self.per_tenant

    @property
    def redraws(self) -> bool:
        """Whether the layout is drawn again at every round, with no trial."""
        route = ROUTES.get(self.route)
        if route and not route.grouped:
            return False
        return bool(self.per_tenant or self.counts_groups or (route and route.redrawn))

    @property
    def counts_groups(self) -> bool:
        """Whether the partition decides how many groups there are."""
        return self.partition != AUTO and PARTITIONS[self.partition].own_count

    @property
    def pins(self) -> bool:
        """Whether the policy ever pins anything, in a round or in a reaction."""
        return (self.placement, self.reaction) != ("none", "none")

    def could_choose(self, layout: Layout) -> bool:
        routes = ("direct", *AUTO_ROUTES) if self.route == AUTO else (self.route,)
        tenants_fit = self.per_tenant or not layout.tenants
        routed = any(not c.rule.grouped or c.rule.reach_ms is not None for c in layout.classes)
        if routed and not self.has_homes:
            return False
        return layout.route in routes and self.eviction in (AUTO, layout.eviction) and tenants_fit

    def first_choice(self, nodes: int, groups: int | None = None) -> Choice:
        """The layout to start from. Any method that is `auto` starts as in a plain LRU fleet."""
        fixed = {name: getattr(self, name) for name in ("route", "partition", "eviction")}
        fixed = {name: method for name, method in fixed.items() if method != AUTO}
        choice = Choice(groups=min(groups or isqrt(nodes), nodes), **fixed)
        return choice._replace(front=ROUTES[choice.route].fronts[0], per_tenant=self.per_tenant)


PRESETS = {
    "auto": Methods(AUTO, AUTO, "greedy", "replicate", AUTO),
    "edge-lru": Methods(),
    "hash-lru": Methods(route="hash"),
    "shield-lru": Methods(route="shield"),
    "leconte": Methods(reaction="lrl-virtual"),
    "gkatzikis": Methods(placement="cluster-euclidean", eviction="lfu"),
    "on-path-lru": Methods(route="on-path"),
    "tuncer": Methods("balanced", "nearest", "two-phase"),
    "sourlas": Methods("hybrid", "bins"),
    "najaflou": Methods("markov", "idle-shield", per_tenant=True),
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
    methods = PRESETS[policy.name]._replace(**chosen)
    if policy.per_tenant is not None:
        methods = methods._replace(per_tenant=policy.per_tenant)
    if methods.placement == "cluster-stream" and "clusters" in policy.without:
        raise InputError(
            "policy.placement: 'cluster-stream' places the stream clusters, which policy.without "
            "turns off; remove 'clusters' from that"
        )
    _check_layout(methods, policy)
    return methods


def _check_layout(methods: Methods, policy: PolicySettings) -> None:
    """Refuse a partition and a route that cannot do what the rest of the policy asks."""
    partition, name = methods.partition, methods.route
    route = ROUTES["hash" if name == AUTO else name]
    if policy.groups and methods.counts_groups and route.grouped:
        raise InputError(
            f"policy.groups: the partition {partition!r} finds its own number of groups; unset it"
        )
    if route.closed and not methods.pins:
        raise InputError(
            f"policy.route: {name!r} asks only nodes that pin the object, and this policy pins "
            "nothing; set policy.placement"
        )
    if route.closed and partition != AUTO and PARTITIONS[partition].tried:
        raise InputError(
            f"policy.partition: {partition!r} is judged by where unpinned objects' misses go, and "
            f"the route {name!r} sends them all to the origin; try 'k-split' or 'balanced'"
        )
    if methods.per_tenant and (route.closed or not route.grouped or route.fronts[0] is not None):
        cause = (
            "keeps a copy only at its owner, and a node does not know a stored copy's tenant"
            if route.fronts[0] is not None
            else "has no owners in groups that could differ by tenant"
        )
        raise InputError(f"policy.per_tenant: the route {name!r} {cause}; set it to false")


def check_name(place: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        nearest = get_close_matches(name, known, n=1)
        hint = f"did you mean {nearest[0]!r}? " if nearest else ""
        raise InputError(f"{place}: {name!r} is unknown; {hint}The choices: {', '.join(known)}")

"""What the fleet's plan asks of one node, by the rules in `model.plan`."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field

from restock.agent.site import Site
from restock.consumers.plans import Plan
from restock.model.records.published import Group, Placement


@dataclass(frozen=True)
class Routes:
    """The tables that say where one node's misses go. Peers are named as in the settings."""

    holders: dict[str, list[str]] = field(default_factory=dict)
    """By key, the peers that are worth asking, nearest first."""
    spread: frozenset[str] = frozenset()
    """The keys whose holders share the misses."""
    owners: dict[int, str] = field(default_factory=dict)
    """By slot, the peer that takes a miss with no holder."""
    direct: frozenset[str] = frozenset()
    """The keys that only the origin is asked for, since a peer may have a purged copy."""
    tenants: dict[int, dict[int, str]] = field(default_factory=dict)
    """By the number of a host, what stands in for `owners` for that host's requests."""
    chained: bool = False
    """Whether a peer's miss goes on to an owner too, while it has a hop left."""
    pinned: dict[str, str] = field(default_factory=dict)
    """For each of this node's own pins, the one holder that fetches it from the origin for all,
    or an empty name if that is this node. Any other peer is only asked for a copy that it has."""


@dataclass(frozen=True)
class NodePlan:
    """One node's share of the plan. With only a capacity, it means plain LRU."""

    capacity: int
    round: int | None = None
    pins: dict[str, Placement] = field(default_factory=dict)
    routes: Routes = field(default_factory=Routes)
    eviction: str = "lru"
    front: float | None = None
    owned: frozenset[int] = frozenset()
    """The slots that this node owns, whose objects stay out of the `front` share."""
    fill_budget: int | None = None
    """The bytes that it may fill in an hour, if not its capacity."""


def node_plan_for(site: Site, plan: Plan, with_agents: Collection[str]) -> NodePlan:
    """This node's share of the fleet's plan.

    A peer that never had an agent is not asked, since no purge would reach it.
    """
    name, whole = site.node.name, plan.round
    if whole is None:
        return NodePlan(site.capacity)
    if name in whole.down or name not in whole.capacity:
        return NodePlan(site.capacity, whole.round)
    groups = {group.tenant: group for group in plan.groups.values() if name in group.nodes}
    shared = groups.get(None, Group([name], []))
    usable = [peer for peer in site.peers if peer.name in with_agents]
    if whole.closed:
        usable = [peer for peer in usable if peer.name in shared.nodes]
    latency_ms = {peer.name: peer.latency_ms for peer in usable if peer.name not in whole.down}
    rank = {peer: place for place, peer in enumerate(latency_ms)}
    pins, holders, spread = {}, defaultdict(list), set()
    for pin in plan.placements.values():
        if pin.spread:
            spread.add(pin.key)
        if pin.node == name:
            pins[pin.key] = pin
        elif pin.node in rank and (
            latency_ms[pin.node] < site.origin_ms + pin.size * whole.detour / 1e6
        ):
            holders[pin.key].append(pin.node)
    first_holders = {key: min(name, *holders[key]) for key in pins.keys() & holders.keys()}
    for key, peers in holders.items():
        if len(peers) > 1:
            peers.sort(key=rank.__getitem__)
            if key not in spread:
                del peers[2:]  # the second serves requests that came from the first
    owners = _owners(shared)

    def usable_owners(group: Group) -> dict[int, str]:
        return {slot: owner for slot, owner in _owners(group).items() if owner in rank}

    has_owners = any(map(usable_owners, groups.values()))
    pinned = dict.fromkeys(pins if has_owners else first_holders, "")
    pinned.update((key, first) for key, first in first_holders.items() if first != name)
    return NodePlan(
        min(site.capacity, whole.capacity[name]),
        whole.round,
        pins,
        Routes(
            dict(holders),
            frozenset(spread & holders.keys()),
            usable_owners(shared),
            tenants={n: usable_owners(group) for n, group in groups.items() if n is not None},
            chained=shared.next is not None,
            pinned=pinned,
        ),
        whole.eviction,
        whole.front if owners else None,
        frozenset(slot for slot, owner in owners.items() if owner == name),
        whole.fill_budget,
    )


def _owners(group: Group) -> dict[int, str]:
    """The group's owner of each slot.

    A cache cannot test the `bins` route's Bloom filters, so it follows the slots there too.
    """
    if group.next:
        return dict.fromkeys(range(len(group.owners)), group.next)
    return {slot: group.nodes[place] for slot, place in enumerate(group.owners) if place >= 0}

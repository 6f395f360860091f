"""What every registered method must do, and what sets each apart."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from restock.config import PolicySettings
from restock.controller import check_policy
from restock.controller.layout.context import LayoutContext
from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.layout.partition import PARTITIONS
from restock.controller.layout.route import ROUTES
from restock.controller.placement import PLACEMENTS
from restock.controller.presets import PRESETS
from restock.controller.reaction import REACTIONS
from restock.errors import InputError
from restock.model.eviction import EVICTIONS
from restock.model.fleet.fleet import ORIGIN
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import LOSS, REQUEST, encode_requests, request_frame
from restock.model.traffic.summary import COUNT, Summary
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import NODES, REGIONS, Run, two_regions
from tests.problems import random_problem

FLEET = build_fleet(two_regions().fleet)
TRAFFIC = zipf(REGIONS, 6000, 1800, objects=500, regional=0.8)
REGISTRIES = {
    "partition": PARTITIONS,
    "route": ROUTES,
    "placement": PLACEMENTS,
    "reaction": REACTIONS,
    "eviction": EVICTIONS,
}


NEEDS = {"partition": {"route": "hash"}, "route": {"placement": "greedy"}}
"""The other settings that a method of each kind needs in order to have any effect."""
POLICIES = {f"preset-{name}": {"name": name} for name in PRESETS} | {
    f"{part}-{name}": {"name": "edge-lru", "without": "guard", **NEEDS.get(part, {}), part: name}
    for part, names in REGISTRIES.items()
    for name in names
}
UNEQUAL = {
    "a1": {"capacity": "6MB", "origin_ms": 100},
    "a2": {"capacity": "3MB", "origin_ms": 110, "slots": 1},
    "a3": {"capacity": 0, "origin_ms": 110},
    "b1": {"capacity": "500kB", "origin_ms": 180, "bandwidth": "1MB"},
    "b2": {"capacity": "3MB", "origin_ms": 190},
    "b3": {"capacity": "9MB", "origin_ms": 190},
}


@pytest.fixture(params=POLICIES)
def policy(request):
    return POLICIES[request.param]


def played(policy, frame, nodes=NODES):
    """The run and its requests' outcomes, once the rules that always hold have been checked."""
    fleet = {"nodes": {name: UNEQUAL[name] for name in nodes}}
    run = Run(two_regions(nodes=nodes, fleet=fleet, policy=policy, stream={"window": "3m"}))
    outcomes = run.play(frame, after_update=lambda update: check_plan(run))
    check_plan(run)
    for *path, hops in np.unique(outcomes[["node", "first_peer", "second_peer", "hops"]]).tolist():
        visited = [node for node in path if node >= 0]
        assert len(set(visited)) == len(visited)
        assert hops <= (len(nodes) - 1 if run.controller.layout.chained else 2)
    return run, outcomes[~outcomes["fill"]]


def check_plan(run):
    fleet, layout = run.fleet, run.controller.layout
    pinned = [sum(size for (at, _), size in run.pins.items() if at == name) for name in fleet.names]
    assert (pinned <= fleet.capacity).all() and (run.simulator.held_bytes <= fleet.capacity).all()
    assert sorted(node for group in layout.groups for node in group) == [*range(len(fleet))]
    assert all(layout.groups)


def test_contract_on_unequal_nodes_and_objects_where_a_seed_fixes_the_result(policy):
    (run, outcomes), (again, repeated) = (played(policy, TRAFFIC[:3000]) for _ in range(2))
    assert np.array_equal(outcomes, repeated) and run.pins == again.pins
    assert run.score(outcomes).hit_ratio > 0.1
    assert bool(run.pins) == check_policy(run.settings.policy).pins or "without" not in policy


def test_contract_on_empty_traffic(policy):
    run = Run(two_regions(policy=policy))
    for start in START + 60 * np.arange(4):
        nothing = (np.zeros(0, kind) for kind in (COUNT, REQUEST, LOSS))
        run.follow(run.controller.step(Summary(start, start + 60, *nothing, {})))
        check_plan(run)
    assert (run.controller.rounds, run.pins) == (4, {})


def test_contract_on_one_node(policy):
    run, outcomes = played(policy, zipf([["a1"]], 600, 720, objects=100), nodes=["a1"])
    assert not outcomes["hops"].any() and run.score(outcomes).hit_ratio > 0.3


@pytest.mark.parametrize("size", [0, 100_000])
def test_contract_on_one_object(policy, size):
    _, outcomes = played(policy, crowd("/only", ["a1", "b2", "b3"], 120, START, 720, size))
    assert not outcomes["origin"][-30:].any()


def test_contract_on_an_object_larger_than_any_node(policy):
    small, huge = (crowd(f"/{size}", ["a1", "b3"], 60, START, 720, size) for size in (9, 10**7))
    run, outcomes = played(policy, pl.concat([small, huge]))
    assert outcomes["origin"][outcomes["size"] > 9].all() and not run.holders("/10000000")
    assert not outcomes["origin"][outcomes["size"] == 9][-10:].any()


@pytest.mark.parametrize("partition", [name for name, p in PARTITIONS.items() if not p.own_count])
@pytest.mark.parametrize("latency_ms", [None, 0.0, 25.0])
def test_a_partition_gives_as_many_groups_as_asked_for(partition, latency_ms):
    fleet = FLEET if latency_ms is None else replace(FLEET, latency_ms=(1 - np.eye(6)) * latency_ms)
    requests = encode_requests(request_frame(TRAFFIC), fleet).events
    split = PARTITIONS[partition].split(LayoutContext(fleet, requests))
    for groups in range(1, 8):
        assert set(split(groups).tolist()) == set(range(min(groups, 6)))


def test_k_split_finds_the_regions_by_distance():
    layout = Layouts(FLEET).build(Choice("hash", "k-split", 2)).layout
    assert sorted(layout.groups) == [[0, 1, 2], [3, 4, 5]]


def test_overlap_finds_the_regions_by_taste_where_distance_says_nothing():
    fleet = replace(FLEET, latency_ms=(1 - np.eye(6)) * 20)
    frame = zipf([NODES[::2], NODES[1::2]], 5000, 600, objects=2000, regional=0.9)
    layouts = Layouts(fleet, encode_requests(request_frame(frame), fleet).events)
    assert sorted(layouts.build(Choice("hash", "overlap", 2)).layout.groups) == [
        [0, 2, 4],
        [1, 3, 5],
    ]


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_sends_misses_only_to_members_that_are_up(route):
    layout = Layouts(FLEET, down=frozenset({0})).build(Choice(route, groups=2)).layout
    for members, owners in zip(layout.groups, layout.owners, strict=True):
        assert set(owners.tolist()) <= {ORIGIN, *members} - {0}


def test_hashing_shares_slots_by_capacity_and_moves_only_those_of_a_node_that_leaves():
    fleet = replace(FLEET, capacity=np.array([1, 1, 1, 1, 2, 4]))
    [before] = Layouts(fleet).build(Choice("hash")).layout.owners
    [after] = Layouts(fleet, down=frozenset({1})).build(Choice("hash")).layout.owners
    assert np.bincount(before) / len(before) == pytest.approx(fleet.capacity / 10, abs=0.04)
    assert ((before != after) == (before == 1)).all()


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_placement_fits_the_room_and_places_nothing_worth_less_than_its_space(placement):
    problem = random_problem(0)
    assert (problem.size @ (PLACEMENTS[placement](problem) > 0) <= 2_000_000).all()
    closed = problem.rates > 0.6
    assert not PLACEMENTS[placement](replace(problem, fixed=closed))[closed].any()
    assert not PLACEMENTS[placement](replace(problem, barred=closed))[closed].any()
    problem.space["space_value"] = 1e9
    assert not PLACEMENTS[placement](problem).any()


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"name": "atuo"}, "policy.name: 'atuo' is unknown; did you mean 'auto'"),
        ({"route": "ring"}, "policy.route: .* direct, shield, hash"),
        ({"pin": "/x", "ban": ["/y", "/x"]}, "'/x' is in policy.pin too"),
        ({"placement": "cluster-stream", "without": "clusters"}, "policy.without turns off"),
    ],
)
def test_a_policy_that_cannot_be_followed_is_refused_by_name(given, complaint):
    with pytest.raises(InputError, match=complaint):
        check_policy(PolicySettings(**given))

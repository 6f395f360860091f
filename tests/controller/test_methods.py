"""What every registered method must do, and what sets each apart."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.config import PolicySettings
from restock.controller import check_policy
from restock.controller.layouts import Choice, Layouts
from restock.controller.partition import PARTITIONS
from restock.controller.placement import PLACEMENTS
from restock.controller.placement.problem import SPACE, Problem
from restock.controller.reaction import REACTIONS
from restock.controller.route import ROUTES
from restock.controller.survey import Survey
from restock.errors import InputError
from restock.model.events import encode_requests, request_frame
from restock.model.fleet import ORIGIN
from restock.model.inference import build_fleet
from restock.simulator.eviction import EVICTIONS
from restock.simulator.workloads import zipf
from tests.fleets import NODES, REGIONS, Run, two_regions

FLEET = build_fleet(two_regions().fleet)
TRAFFIC = zipf(REGIONS, 6000, 1800, objects=500, regional=0.8)
REGISTRIES = {
    "partition": PARTITIONS,
    "route": ROUTES,
    "placement": PLACEMENTS,
    "reaction": REACTIONS,
    "eviction": EVICTIONS,
}


@pytest.mark.parametrize(
    ("part", "method"), [(part, name) for part, names in REGISTRIES.items() for name in names]
)
def test_every_method_runs_with_the_others_within_capacity_and_repeatably(part, method):
    settings = two_regions("3MB", policy={part: method})
    one, other = Run(settings), Run(settings)
    outcomes = one.play(TRAFFIC)
    assert np.array_equal(outcomes, other.play(TRAFFIC))
    assert one.score(outcomes).hit_ratio > 0.2
    assert (one.simulator.held_bytes <= one.fleet.capacity).all()


@pytest.mark.parametrize("partition", [name for name, p in PARTITIONS.items() if not p.own_count])
@pytest.mark.parametrize("latency_ms", [None, 0.0, 25.0])
def test_a_partition_gives_as_many_groups_as_asked_for(partition, latency_ms):
    fleet = FLEET if latency_ms is None else replace(FLEET, latency_ms=(1 - np.eye(6)) * latency_ms)
    requests = encode_requests(request_frame(TRAFFIC), fleet).events
    split = PARTITIONS[partition].split(Survey(fleet, requests))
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


def slow_greedy(problem):
    """Try every copy at every step."""

    def cost(row, holders):
        size_mb = problem.size[row] / 1e6
        best = problem.fleet.origin_ms + problem.origin_cost * size_mb
        for holder in holders:
            best = np.minimum(
                best, problem.fleet.latency_ms[:, holder] + problem.peer_cost * size_mb
            )
        best[list(holders)] = 0
        return problem.rates[row] @ best

    room, placed = problem.space["room"].copy(), [set() for _ in problem.size]
    while True:
        offers = [
            ((cost(row, held) - cost(row, held | {node})) / problem.size[row], row, node)
            for row, held in enumerate(placed)
            for node in range(len(room))
            if node not in held and problem.size[row] <= room[node]
        ]
        if not offers:
            return placed
        _, row, node = max(offers)
        placed[row].add(node)
        room[node] -= problem.size[row]


def random_problem(seed, peer_cost=0):
    random = np.random.default_rng(seed)
    space = np.zeros(6, SPACE)
    space["room"] = space["unpinned"] = 2_000_000
    nothing = np.zeros((8, 6), bool)
    rates, size = random.random((8, 6)) + 0.1, random.integers(100_000, 1_500_000, 8)
    return Problem(FLEET, rates, size, space, nothing, nothing, 30, peer_cost)


@given(st.integers(0, 1000), st.sampled_from([0, 20, 200]))
def test_lazy_greedy_places_what_plain_greedy_does(seed, peer_cost):
    problem = random_problem(seed, peer_cost)
    gains = PLACEMENTS["greedy"](problem)
    assert [set(np.flatnonzero(row).tolist()) for row in gains] == slow_greedy(problem)


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_a_placement_fits_the_room_and_places_nothing_that_cannot_pay_the_rent(placement):
    problem = random_problem(0)
    assert (problem.size @ (PLACEMENTS[placement](problem) > 0) <= 2_000_000).all()
    problem.space["rent"] = 1e9
    assert not PLACEMENTS[placement](problem).any()


@pytest.mark.parametrize(
    ("policy", "complaint"),
    [
        ({"name": "atuo"}, "policy.name: 'atuo' is unknown; did you mean 'auto'"),
        ({"route": "ring"}, "policy.route: .* direct, shield, hash"),
        ({"pin": "/x", "ban": ["/y", "/x"]}, "'/x' is in policy.pin too"),
    ],
)
def test_a_policy_that_cannot_be_followed_is_refused_by_name(policy, complaint):
    with pytest.raises(InputError, match=complaint):
        check_policy(PolicySettings(**policy))

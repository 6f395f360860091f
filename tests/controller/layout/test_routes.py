from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest

from restock.config import PolicySettings
from restock.controller import check_policy
from restock.controller.layout.context import LayoutContext
from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.layout.route.bins import assigned
from restock.errors import InputError
from restock.model.fleet.inference import build_fleet
from restock.model.node_reports import Load
from restock.model.traffic.events import REQUEST, encode_requests, request_frame
from restock.model.traffic.keys import SLOTS
from restock.simulator import Simulator
from restock.simulator.workloads import START, zipf
from tests.fleets import NODES, REGIONS, Run, on_a_line, two_regions

FLEET = build_fleet(two_regions().fleet)
UNEQUAL = replace(FLEET, capacity=np.array([1, 1, 1, 1, 2, 4]) * 10**7)


def owners(route, fleet=FLEET, **known):
    return Layouts(fleet, **known).build(Choice(route)).layout.owners[0]


def test_modulo_is_the_slot_modulo_the_members_and_gives_a_larger_one_more_turns():
    assert (owners("modulo") == np.arange(SLOTS) % 6).all()
    assert np.bincount(owners("modulo", UNEQUAL)) == pytest.approx(
        SLOTS * UNEQUAL.capacity / 1e8, abs=1
    )


def test_when_a_node_leaves_the_ring_moves_only_its_slots_and_modulo_moves_most():
    ring = owners("consistent", UNEQUAL)
    assert np.bincount(ring) / SLOTS == pytest.approx(UNEQUAL.capacity / 1e8, abs=0.05)
    assert ((ring != owners("consistent", UNEQUAL, down=frozenset({1}))) == (ring == 1)).all()
    assert (owners("modulo") != owners("modulo", down=frozenset({1}))).mean() > 0.8


@pytest.mark.parametrize("seed", range(10))
def test_bins_are_the_packing_that_brute_force_finds_best_for_the_hottest_objects_first(seed):
    random, fleet = np.random.default_rng(seed), on_a_line([0, 10, 35])
    requests = random.random((6, 3)) * random.random((6, 1))
    requests = requests[np.argsort(-requests.sum(axis=1))]
    load, cost = requests.sum(axis=1), requests @ fleet.latency_ms
    limit = max(load.max(), 1.05 * load.sum() / 3)  # Eq. 8

    def rank(places):
        """Object by object: one that fits beats one that does not, and then the nearer wins."""
        room, ranks = [limit] * 3, []
        for row, place in enumerate(places):
            ranks.append((0, cost[row, place]) if room[place] >= load[row] else (1, -room[place]))
            room[place] -= load[row]
        return ranks

    context, nowhere = LayoutContext(fleet, np.zeros(0, REQUEST)), np.zeros((6, 3), bool)
    places = assigned(context, np.arange(3), requests, nowhere)
    assert tuple(places) == min(product(range(3), repeat=6), key=rank)


def regional_requests(start=START):
    frame = zipf(REGIONS, 20_000, 600, objects=2000, skew=0.6, regional=0.9, start=start)
    return encode_requests(request_frame(frame), FLEET).events


def test_bins_keep_each_object_at_one_node_near_its_users_and_share_load_by_capacity():
    fleet = replace(FLEET, capacity=np.array([1, 1, 2, 1, 1, 2]) * 10**9)
    requests, mean_ms = regional_requests(), {}
    for route in ("modulo", "bins"):
        simulator = Simulator(
            fleet, Layouts(fleet, requests).build(Choice(route, front=0.0)).layout
        )
        outcomes = simulator.serve(requests)
        mean_ms[route] = outcomes["latency_ms"][~outcomes["origin"]].mean()
    owner = np.where(outcomes["hops"] > 0, outcomes["first_peer"], outcomes["node"])
    assert (np.bincount(owner) / len(owner) <= 1.052 * fleet.capacity / 8e9).all()
    digests = np.unique(requests["digest"])
    assert (sum(simulator.holds(digests, np.full(len(digests), n)) for n in range(6)) == 1).all()
    assert mean_ms["bins"] < mean_ms["modulo"] / 2


def test_packing_again_moves_fewer_requests_than_packing_afresh():
    def owner_of(layout):
        outcomes = Simulator(FLEET, layout).serve(later)
        return np.where(outcomes["hops"] > 0, outcomes["first_peer"], outcomes["node"])

    choice, later = Choice("bins", front=0.0), regional_requests(START + 600)
    first = Layouts(FLEET, regional_requests()).build(choice).layout
    again, afresh = (Layouts(FLEET, later, previous=p).build(choice).layout for p in (first, None))
    moved = [(owner_of(layout) != owner_of(first)).mean() for layout in (again, afresh)]
    assert moved[0] < 0.7 * moved[1]


def test_the_idle_shield_uses_disk_and_cpu_least_of_those_not_above_the_average_load():
    loads = [Load(0.3, 0.3, 0.3)] * 3 + [Load(0.9, 0, 0), Load(0.2, 0.1, 0.2), Load(0.1, 0.4, 0)]
    assert set(owners("idle-shield", loads=tuple(loads))) == {4}


def shield(run):
    [node] = set(run.controller.layout.owners.ravel().tolist())
    return NODES[node]


def traffic(hour, nodes=NODES, requests=3000):
    return zipf([nodes], requests, 1200, objects=500, start=START + 1200 * hour)


def test_heartbeats_choose_the_shield_and_it_stays_until_it_is_overloaded():
    run = Run(two_regions(policy={"name": "najaflou", "round": "5m"}))
    run.play(traffic(0))
    busy = dict.fromkeys(NODES, Load(0.5, 0.5, 0.5))
    chosen = []
    for at, idle in enumerate(
        [{"b2": Load()}, {"b2": Load(0.7), "a3": Load()}, {"b2": Load(0.8), "a3": Load()}], 1
    ):
        run.controller.loads = busy | idle
        run.play(traffic(at))
        chosen.append(shield(run))
    assert chosen == ["b2", "b2", "a3"]


def test_with_no_heartbeats_the_simulated_load_chooses_the_shield():
    run = Run(two_regions(policy={"name": "najaflou", "groups": 1, "partition": "k-split"}))
    run.play(traffic(0, [node for node in NODES if node != "b3"]))
    assert shield(run) == "b3"


@pytest.mark.parametrize(("slots", "split"), [(10, False), (1, True)])
def test_with_no_heartbeats_the_load_check_goes_by_the_nodes_slots(slots, split):
    run = Run(two_regions(node={"slots": slots}, policy={"name": "najaflou"}))
    run.play(zipf([NODES[::2], NODES[1::2]], 7200, 1200, objects=300, regional=0.4))
    assert (len(run.controller.layout.groups) > 1) == split


@pytest.mark.parametrize("named_by", ["tenant", "host"])
def test_each_tenant_gets_the_groups_of_its_own_users_and_its_misses_follow_them(named_by):
    tastes = {"x.test": REGIONS, "y.test": [NODES[::2], NODES[1::2]]}
    frames = []
    for seed, (name, regions) in enumerate(tastes.items()):
        frame = zipf(regions, 6000, 1200, objects=1000, regional=0.9, seed=seed)
        start = name if named_by == "host" else f"/{seed}"
        frames.append(frame.with_columns(key=start + pl.col("key"), tenant=pl.lit(name)))
    frame = pl.concat(frames).sort("time")
    run = Run(two_regions("3MB", policy={"name": "najaflou"}))
    outcomes = run.play(frame.drop("tenant") if named_by == "host" else frame)[6000:]
    asked, late = outcomes["hops"] > 0, frame["tenant"].to_numpy()[6000:]
    for name, group_of in (("x.test", np.arange(6) // 3), ("y.test", np.arange(6) % 2)):
        theirs = outcomes[asked & (late == name)]
        assert len(theirs) > 500
        assert (group_of[theirs["node"]] == group_of[theirs["first_peer"]]).all()


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        ({"name": "najaflou", "groups": 2}, "'markov' finds its own number of groups"),
        ({"name": "tuncer", "placement": "none"}, "this policy pins nothing"),
        ({"name": "tuncer", "partition": "hybrid"}, "sends them all to the origin"),
        ({"name": "sourlas", "per_tenant": True}, "does not know a stored copy's tenant"),
        ({"name": "najaflou", "route": "direct"}, "no owners in groups"),
    ],
)
def test_a_combination_that_cannot_work_is_refused_with_the_reason(policy, reason):
    with pytest.raises(InputError, match=reason):
        check_policy(PolicySettings(**policy))

"""Changing a controller while it runs, and asking it why."""

from copy import deepcopy

import numpy as np
import pytest

from restock.config import PolicySettings
from restock.controller.state.context import STICKINESS
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Reason
from restock.model.traffic.keys import in_sample
from restock.simulator import Simulator
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import NODES, REGIONS, Run, requests, two_regions

HOT = "/object/0/v0"


def traffic(minute, minutes=1):
    return zipf(REGIONS, 100 * minutes, 60 * minutes, objects=3000, start=START + 60 * minute)


@pytest.fixture(scope="module")
def warmed():
    run = Run(two_regions("10MB"))
    run.play(traffic(0, 300))
    return run


@pytest.fixture
def run(warmed):
    return deepcopy(warmed)


def test_a_change_of_method_applies_at_the_next_window_and_keeps_the_estimates(run):
    pins = dict(run.pins)
    run.controller.retune(PolicySettings(name="shield-lru"))
    run.play(traffic(300))
    assert (run.pins, run.controller.layout.route, run.updates[-1].cause) == (
        {},
        "shield",
        "policy",
    )
    run.controller.retune(PolicySettings())
    run.play(traffic(301))
    assert len({key for _, key in pins} & {key for _, key in run.pins}) > 0.7 * len(
        {k for _, k in pins}
    )


def test_overrides_drain_a_node_and_pin_or_ban_a_key(run):
    cold = next(key for key in traffic(0, 300)["key"] if not run.holders(key))
    run.controller.retune(PolicySettings(drain="b3", pin=cold, ban=HOT))
    run.play(traffic(300, 3))
    assert run.holders(cold) == NODES[:5]
    assert run.holders(HOT) == []
    assert not any(node == "b3" for node, _ in run.pins)
    assert run.controller.explain(HOT).nodes[0].reason == Reason.BANNED
    assert run.controller.explain(cold).nodes[5].reason == Reason.NODE_DOWN


def test_an_explanation_agrees_with_the_plan(run):
    for key in (HOT, "/object/40/v0", "/object/900/v0"):
        nodes = run.controller.explain(key).nodes
        assert [node.node for node in nodes if node.pinned] == run.holders(key)
        assert all(node.reason for node in nodes)
    holders = [node for node in run.controller.explain(HOT).nodes if node.pinned]
    assert STICKINESS * sum(node.gain for node in holders) > sum(node.cost for node in holders) > 0
    assert run.controller.explain("/never-seen").size is None


def test_a_fork_plans_for_its_sample_and_leaves_the_original_alone(run):
    untouched = deepcopy(run)
    shadow = deepcopy(run)
    shadow.controller = run.controller.fork(PolicySettings(origin_cost=0), share=0.3)
    shadow.play(traffic(300, 70))
    pins = shadow.controller.pins().pinned
    assert in_sample(pins["digest"], 0.3).all()
    assert 0.2 * 10**7 < np.bincount(pins["node"], pins["size"]).max() <= 0.3 * 10**7
    assert np.array_equal(run.play(traffic(300, 70)), untouched.play(traffic(300, 70)))


def test_a_smaller_fleet_keeps_the_best_pins_that_fit(run):
    before = {pin for pin in run.pins if pin[0] != "a1"}
    run.fleet = build_fleet(two_regions("4MB", nodes=NODES[1:]).fleet)
    run.pins = {pin: run.pins[pin] for pin in before}
    run.follow(run.controller.change_fleet(run.fleet))
    assert set(run.pins) < before
    assert run.controller.status().pinned_bytes.max() <= 0.98 * 4e6
    assert run.controller.status().replicas.sum() == len(run.pins)
    assert run.holders(HOT)


def test_a_key_pinned_in_advance_is_placed_in_the_window_of_its_first_request(run):
    run.controller.retune(PolicySettings(pin="/release"))
    run.play(traffic(300, 2))
    run.play(crowd("/release", ["a1"], 1, START + 60 * 302, 1, 1000))
    assert run.holders("/release") == NODES


def test_a_drained_node_stays_out_of_the_layout_when_the_fleet_grows(run):
    run.controller.retune(PolicySettings(name="hash-lru", drain="a1"))
    run.play(traffic(300))
    update = run.controller.change_fleet(build_fleet(two_regions(nodes=[*NODES, "b4"]).fleet))
    assert update.layout.down == {0}
    assert 0 not in update.layout.owners


def test_an_object_that_is_replaced_by_a_smaller_one_is_priced_anew(run):
    run.play(crowd("/x", ["a1"], 1, START + 60 * 300, 1, 50_000_000))
    run.play(crowd("/x", NODES, 1000, START + 60 * 301, 7200, 1000))
    assert run.controller.explain("/x").size == 1000
    assert run.holders("/x")


def test_explained_paths_are_those_of_a_fleet_that_follows_the_published_plan(run):
    keys = ["/never-seen", *sorted({key for _, key in run.pins})[::10]]
    found = [run.controller.explain(key) for key in keys]
    assert (found[0].size, found[0].nodes) == (None, ())
    assert any(hop.role == "holder" for each in found for path in each.paths for hop in path.hops)
    for number, node in enumerate(run.fleet.names):
        empty = Simulator(run.fleet, run.controller.layout)
        empty.apply(run.controller.pins())
        outcomes = empty.serve(requests(run.fleet, *((node, e.key, e.size or 1) for e in found)))
        for each, outcome in zip(found, outcomes[["first_peer", "second_peer"]], strict=True):
            peers = [run.fleet.names[peer] for peer in outcome.item() if peer >= 0]
            assert [hop.node for hop in each.paths[number].hops] == peers


def test_an_object_can_be_explained_after_all_its_nodes_have_left(run):
    run.controller.change_fleet(build_fleet(two_regions(nodes=["c1"]).fleet))
    assert [node.rate for node in run.controller.explain(HOT).nodes] == [0]

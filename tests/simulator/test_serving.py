from dataclasses import replace

import numpy as np
import pytest

from restock.controller.layout.layouts import Choice, Layouts
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout, Update
from restock.model.traffic.events import LossReason, encode_requests, request_frame
from restock.model.traffic.keys import in_sample
from restock.simulator import Score, Simulator, losses_in
from restock.simulator.workloads import zipf
from tests.fleets import REGIONS, copies, requests, two_regions

FLEET = build_fleet(two_regions(1000).fleet)
DIRECT = Layout.direct(len(FLEET))


def pinning(*rows, fleet=FLEET, layout=DIRECT, **flags):
    simulator = Simulator(fleet, layout)
    simulator.apply(Update(0, 1, "round", copies(fleet, *rows, **flags)))
    return simulator


def latencies(simulator, *rows):
    return simulator.serve(requests(FLEET, *rows))["latency_ms"].tolist()


def test_a_miss_goes_to_the_nearest_holder_and_every_node_on_the_path_keeps_a_copy():
    simulator = pinning(("a1", "x", 100), ("b1", "x", 100), fill=True)
    assert latencies(simulator, ("b2", "x", 100), ("b2", "x", 100), ("a1", "x", 100)) == [10, 0, 0]


def test_a_pin_fills_on_its_first_miss():
    simulator = pinning(("a1", "x", 100))
    assert latencies(simulator, ("a2", "x", 100), ("a3", "x", 100)) == [110, 10]


def test_a_request_takes_two_peer_hops_at_most_and_never_returns_to_a_node():
    simulator = pinning(*((node, "x", 100) for node in FLEET.names))
    [outcome] = simulator.serve(requests(FLEET, ("a3", "x", 100)))
    assert outcome[["first_peer", "second_peer", "origin"]].item() == (0, 1, True)
    assert outcome["latency_ms"] == 10 + 10 + 100


def test_a_pin_lends_its_space_until_it_is_filled_and_then_outlasts_any_scan():
    simulator = pinning(("a1", "x", 900))
    assert latencies(simulator, ("a1", "y", 800), ("a1", "y", 800), ("a1", "x", 900)) == [
        100,
        0,
        100,
    ]
    scan = [("a1", f"scan-{n}", 50) for n in range(100)]
    assert latencies(simulator, *scan, ("a1", "x", 900), ("a1", "y", 800))[-2:] == [0, 100]


def test_an_unpinned_copy_stays_until_its_space_is_needed_and_is_then_the_first_to_go():
    simulator = pinning(("a1", "x", 400), fill=True)
    latencies(simulator, ("a1", "y", 400))
    simulator.apply(Update(0, 2, "round", unpinned=copies(FLEET, ("a1", "x", 400))))
    assert simulator.held_bytes[0] == 800
    assert latencies(simulator, ("a1", "z", 400), ("a1", "y", 400), ("a1", "x", 400)) == [
        100,
        0,
        100,
    ]


@pytest.mark.parametrize(("detour", "expected"), [(0, 50), (29_000, 50), (310_000, 80)])
def test_a_holder_beyond_the_origin_is_asked_only_if_the_bytes_are_worth_the_detour(
    detour, expected
):
    fleet = replace(FLEET, origin_ms=np.full(len(FLEET), 50.0))
    layout = replace(DIRECT, detour=detour)
    simulator = pinning(("b1", "x", 100), fleet=fleet, layout=layout, fill=True)
    assert latencies(simulator, ("a1", "x", 100)) == [expected]


def test_a_shield_takes_its_groups_misses():
    simulator = Simulator(FLEET, Layouts(FLEET).build(Choice("shield", groups=2)).layout)
    rows = [(node, "x", 100) for node in ("a2", "a3", "a1", "b2")]
    assert latencies(simulator, *rows) == [110, 10, 0, 110]


def test_with_no_front_cache_only_the_owner_keeps_a_copy():
    simulator = Simulator(FLEET, Layouts(FLEET).build(Choice("hash", groups=2, front=0.0)).layout)
    rows = [(node, "x", 100) for node in REGIONS[0]]
    latencies(simulator, *rows)
    assert sorted(latencies(simulator, *rows)) == [0, 10, 10]


def test_a_copy_expires_by_the_age_it_had_at_its_source_even_if_pinned():
    simulator = pinning(("a1", "x", 100))
    rows = [(node, "x", 100, 2.5) for node in ("a1", "a1", "a2", "a2")]
    assert latencies(simulator, *rows) == [100, 0, 10, 110]


def test_an_uncacheable_request_goes_straight_to_the_origin_and_is_no_loss():
    simulator = pinning(("a1", "x", 100), fill=True)
    outcomes = simulator.serve(requests(FLEET, ("a1", "x", 100, 0.0), ("a2", "x", 100, 0.0)))
    assert outcomes["latency_ms"].tolist() == [100, 100]
    assert len(losses_in(outcomes)) == 0


@pytest.mark.parametrize("limit", [{"slots": 2}, {"bandwidth": "75B/s"}])
def test_a_node_past_its_slots_or_bandwidth_loses_requests_as_busy(limit):
    fleet = build_fleet(two_regions(1000, node=limit).fleet)
    simulator = pinning(("a1", "x", 50), fleet=fleet, fill=True)
    burst = requests(fleet, *[("a1", "x", 50)] * 4)
    burst["time"] = 10, 10, 10, 20
    assert simulator.serve(burst)["loss"].tolist() == [0, 0, LossReason.BUSY, 0]


def test_a_spread_object_takes_its_holders_in_turn():
    simulator = pinning(("a2", "x", 100), ("a3", "x", 100), fill=True, spread=True)
    simulator.apply(Update(0, 1, "round", copies(FLEET, ("a1", "full", 1000), fill=True)))
    peers = simulator.serve(requests(FLEET, *[("a1", "x", 100)] * 6))["first_peer"]
    assert np.bincount(peers).tolist() == [0, 3, 3]


def test_a_dead_holder_is_blamed_until_the_layout_avoids_it():
    simulator = pinning(("a1", "x", 100), ("b1", "x", 100), fill=True)
    simulator.set_dead(0, True)
    [loss] = losses_in(simulator.serve(requests(FLEET, ("a2", "x", 100))))
    assert loss[["reason", "peer"]].item() == (LossReason.DOWN, 0)
    simulator.apply(Update(0, 2, "fleet", layout=replace(DIRECT, down=frozenset({0}))))
    assert latencies(simulator, ("a3", "x", 100)) == [80]


def test_fills_add_bytes_to_a_score_but_no_requests():
    simulator, score = Simulator(FLEET, DIRECT), Score.zero(len(FLEET))
    score.add(simulator.apply(Update(0, 1, "round", copies(FLEET, ("a1", "x", 100), fill=True))))
    score.add(simulator.serve(requests(FLEET, ("a1", "x", 100), ("a2", "x", 100))))
    assert (score.requests, score.mean_latency_ms) == (2, 5)
    assert (score.hit_ratio, score.local_hit_ratio) == (1, 0.5)
    assert (score.origin_bytes_ratio, score.peer_bytes_ratio) == (0.5, 0.5)


def test_a_sample_of_keys_on_scaled_nodes_predicts_the_whole():
    fleet = build_fleet(two_regions("200MB").fleet)
    frame = zipf(REGIONS, 200_000, 3600, objects=20_000, skew=0.4, size_spread=0.3)
    events = encode_requests(request_frame(frame), fleet).events
    whole = Simulator(fleet, DIRECT).serve(events)
    part = Simulator(fleet, DIRECT, 0.2).serve(events[in_sample(events["digest"], 0.2)])
    assert part["origin"].mean() == pytest.approx(whole["origin"].mean(), abs=0.02)


def test_a_node_that_the_plan_avoids_is_plain_lru_and_asks_no_peer():
    layout = replace(DIRECT, eviction="second-hit", down=frozenset({0}))
    simulator = pinning(("a2", "x", 100), layout=layout, fill=True)
    assert latencies(simulator, *[("a1", "x", 100)] * 2, *[("a3", "x", 100)] * 2) == [
        100,
        0,
        10,
        10,
    ]

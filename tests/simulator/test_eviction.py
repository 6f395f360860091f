from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.model.eviction import EVICTIONS
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.model.traffic.events import encode_requests, request_frame
from restock.simulator import Simulator
from restock.simulator.workloads import zipf
from tests.fleets import requests, two_regions
from tests.needs import unavailable


def one_cache(capacity, eviction="lru"):
    fleet = build_fleet(two_regions(capacity, nodes=["a1"]).fleet)
    return fleet, Simulator(fleet, replace(Layout.direct(1), eviction=eviction))


def hits(capacity, eviction, rows):
    fleet, simulator = one_cache(capacity, eviction)
    outcomes = simulator.serve(requests(fleet, *(("a1", *row) for row in rows)))
    return (~outcomes["origin"]).tolist()


@pytest.mark.parametrize("capacity", [300_000, 5_000_000, 80_000_000])
@pytest.mark.parametrize("eviction", ["lru", "lfu"])
def test_it_agrees_with_libcachesim_hit_for_hit(eviction, capacity):
    try:
        import libcachesim
    except ImportError:
        unavailable("libcachesim is not installed")
    fleet, simulator = one_cache(capacity, eviction)
    frame = zipf([["a1"]], 20_000, 3600, objects=3000)
    events = encode_requests(request_frame(frame), fleet).events
    oracle = getattr(libcachesim, eviction.upper())(capacity)
    expected = [
        oracle.get(libcachesim.Request(obj_id=digest >> 1, obj_size=size))
        for digest, size in events[["digest", "size"]].tolist()
    ]
    assert 0 < sum(expected) < len(expected)
    assert (~simulator.serve(events)["origin"]).tolist() == expected


@given(st.lists(st.integers(0, 11), min_size=1, max_size=150))
def test_gdsf_agrees_with_the_papers_procedure(keys):
    sizes = [101, 211, 307, 401, 503, 601, 701, 809, 907, 1009, 1103, 5003]
    held, clock, expected = {}, 0.0, []
    for key in keys:
        expected.append(key in held)
        if sizes[key] > 2500:
            continue
        count = held[key][1] + 1 if key in held else 1
        held[key] = clock + count / sizes[key], count
        while sum(sizes[each] for each in held) > 2500:
            clock, _ = held.pop(min(held, key=held.get))
    assert hits(2500, "gdsf", [(str(key), sizes[key]) for key in keys]) == expected


def test_second_hit_admits_an_object_only_when_it_is_asked_for_again():
    assert hits("1MB", "second-hit", [("x", 2000)] * 3) == [False, False, True]


@pytest.mark.parametrize("eviction", EVICTIONS)
def test_an_object_over_capacity_passes_through_and_evicts_nothing(eviction):
    rows = [("x", 2000)] * 2 + [("huge", 2_000_000)] * 3 + [("x", 2000)]
    assert hits("1MB", eviction, rows)[2:] == [False, False, False, True]


@pytest.mark.parametrize("eviction", EVICTIONS)
def test_every_rule_fills_the_node_and_never_overfills_it(eviction):
    fleet, simulator = one_cache("3MB", eviction)
    events = encode_requests(request_frame(zipf([["a1"]], 3000, 60, objects=300)), fleet).events
    held = []
    for stretch in np.array_split(events, 100):
        simulator.serve(stretch)
        held.append(simulator.held_bytes[0])
    assert 2_700_000 < max(held) <= 3_000_000

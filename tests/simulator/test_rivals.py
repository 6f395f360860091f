from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.config import PolicySettings
from restock.controller import check_policy
from restock.controller.layout.layouts import Choice, Layouts
from restock.errors import InputError
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout, Update
from restock.model.traffic.events import encode_requests, request_frame
from restock.model.traffic.keys import SLOTS
from restock.simulator import Simulator
from restock.simulator.rivals import RIVALS, RivalSimulator
from restock.simulator.workloads import zipf
from tests.fleets import REGIONS, copies, requests, two_regions
from tests.needs import data, unavailable

each_rival = pytest.mark.parametrize("rival", RIVALS)
ONE_NODE = build_fleet(two_regions(nodes=["a1"]).fleet)


def one_cache(rival, capacity):
    fleet = replace(ONE_NODE, capacity=np.array([capacity]))
    return RivalSimulator(fleet, replace(Layout.direct(1), eviction=rival))


def hits(rival, capacity, events):
    return (~one_cache(rival, capacity).serve(events)["origin"]).tolist()


def asked(rows):
    return requests(ONE_NODE, *(("a1", *row) for row in rows))


def in_kilobytes(frame):
    """The requests, all at one node. libcachesim gives its sketch several counters for each unit
    of capacity, so bytes would take gigabytes.
    """
    frame = frame.with_columns(node=pl.lit("a1"), size=pl.col("size") // 1000 + 1)
    return encode_requests(request_frame(frame), ONE_NODE).events


def generated(**options):
    return in_kilobytes(zipf([["a1"]], 20_000, 3600, objects=3000, **options))


def libcachesim_hits(name, capacity, events):
    try:
        import libcachesim
    except ImportError:
        unavailable("libcachesim is not installed")
    peer = getattr(libcachesim, name)(capacity, hashpower=16)
    return [
        peer.get(libcachesim.Request(obj_id=digest >> 1, obj_size=size))
        for digest, size in events[["digest", "size"]].tolist()
    ]


def tinylfu_lead(capacity, events):
    """The hit ratio of W-TinyLFU here, less that of libcachesim's.

    They cannot agree hit for hit. libcachesim counts in a sketch, counts leaving the window as a
    use but not a hit in it, and halves its counts more rarely. It also refuses an object that
    is larger than the window, and weighs a candidate against only its first victim.
    """
    theirs = libcachesim_hits("WTinyLFU", capacity, events)
    return np.mean(hits("tinylfu", capacity, events)) - np.mean(theirs)


@pytest.mark.parametrize("capacity", [300, 5000, 80_000])
@pytest.mark.parametrize("lifetime", [np.inf, 900])
def test_s3fifo_agrees_with_libcachesim_hit_for_hit(capacity, lifetime):
    events = generated(lifetime=lifetime)
    events = events[events["size"] != capacity // 10]  # libcachesim evicts for these, in vain
    expected = libcachesim_hits("S3FIFO", capacity, events)
    assert 0 < sum(expected) < len(expected)
    assert hits("s3fifo", capacity, events) == expected


@pytest.mark.parametrize("objects", [100, 300, 1000])
def test_tinylfu_is_within_a_point_of_libcachesim_when_objects_are_one_size(objects):
    events = generated()
    events["size"] = 1
    assert abs(tinylfu_lead(objects, events)) < 0.01


@pytest.mark.parametrize("capacity", [5000, 20_000, 80_000])
def test_tinylfu_has_more_hits_than_libcachesim_when_sizes_differ(capacity):
    assert tinylfu_lead(capacity, generated()) > 0


def test_both_hold_against_libcachesim_on_a_real_trace():
    events = in_kilobytes(pl.read_csv(data("traces/cran-week1.csv.gz"), n_rows=40_000))
    for capacity in 50_000, 200_000:
        assert hits("s3fifo", capacity, events) == libcachesim_hits("S3FIFO", capacity, events)
        assert tinylfu_lead(capacity, events) > 0
    events["size"] = 1
    for objects in 200, 1000:
        assert abs(tinylfu_lead(objects, events)) < 0.01


def slow_tinylfu(rows):
    """Yield whether each request hits in 1,000 bytes: a window of 10, and 792 protected."""
    sizes, counts, sampled, most = dict(rows), {}, 0, 1
    window, probation, protected = queues = [], [], []

    def weight(keys):
        return sum(sizes[key] for key in keys)

    def offer(key):
        victims, rest = [], probation + protected
        while weight(rest) + sizes[key] > 990 and sum(map(counts.get, victims)) <= counts[key]:
            victims.append(rest.pop(0))
        admitted = sum(map(counts.get, victims)) <= counts[key]
        for victim in victims:
            segment = probation if victim in probation else protected
            segment.remove(victim)
            segment += [] if admitted else [victim]
        probation.extend([key] * admitted)

    for key, size in rows:
        counts[key] = min(counts.get(key, 0) + 1, 15)
        queue = next((queue for queue in queues if key in queue), None)
        yield queue is not None
        if queue is not None:
            queue.remove(key)
            (window if queue is window else protected).append(key)
        elif size <= 10:
            window.append(key)
        elif size <= 990:
            offer(key)
        while weight(window) > 10:
            offer(window.pop(0))
        while weight(protected) > 792:
            probation.append(protected.pop(0))
        sampled, most = sampled + 1, max(most, sum(map(len, queues)))
        if sampled >= 10 * most:
            sampled //= 2
            counts.update({key: count // 2 for key, count in counts.items()})


@pytest.mark.parametrize("seed", range(5))
def test_tinylfu_agrees_with_an_obvious_slow_version_hit_for_hit(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice([0, 2, 5, 10, 11, 40, 90, 300, 850, 995], 80).tolist()
    rows = [(str(key), sizes[key]) for key in random.zipf(1.2, 3000) % 80]
    assert hits("tinylfu", 1000, asked(rows)) == [*slow_tinylfu(rows)]


@each_rival
def test_a_scan_does_not_displace_what_is_popular(rival):
    popular = [(f"popular {key}", 10) for key in range(20)]
    scan = [(f"once {key}", 10) for key in range(300)]
    assert all(hits(rival, 1000, asked(popular * 4 + scan + popular))[-20:])


@each_rival
def test_an_expired_copy_misses_once_and_keeps_its_standing(rival):
    scan = [(f"once {key}", 10, 1e9) for key in range(300)]
    served = hits(rival, 1000, asked([("x", 10, 2.5)] * 4 + scan + [("x", 10, 302.5)] * 3))
    assert served[:4] == [False, True, True, False]
    assert served[-3:] == [True, True, False]  # renewed at 3 s, and asked for at 304 to 306 s


@each_rival
def test_a_copy_is_replaced_when_its_object_changes_size(rival):
    simulator = one_cache(rival, 1000)
    rows = [("x", 20, 9), ("x", 50, 9), ("x", 50, 9), ("x", 30, 1), ("x", 5000, 9), ("x", 30, 9)]
    events, seen = asked(rows), []
    for event in np.split(events, len(events)):
        seen.append((not simulator.serve(event)["origin"][0], simulator.held_bytes[0]))
    assert seen == [(False, 20), (False, 50), (True, 50), (False, 30), (False, 0), (False, 30)]


@each_rival
def test_an_object_over_capacity_passes_through_and_evicts_nothing(rival):
    rows = [("x", 50)] + [("huge", 1001)] * 3 + [("x", 50)]
    assert hits(rival, 1000, asked(rows)) == [False] * 4 + [True]


@each_rival
@given(st.sampled_from([0, 7, 100, 1000]), st.integers(0, 2**32))
def test_changing_sizes_and_expiry_never_overfill_a_node(rival, capacity, seed):
    random = np.random.default_rng(seed)
    events = asked([(str(key), 0) for key in random.integers(40, size=300)])
    events["size"] = random.choice([0, 1, 5, 10, 60, 100, 700, 1001], 300)
    events["ttl"] = random.choice([0, 20, np.inf], 300)
    simulator = one_cache(rival, capacity)
    for event in np.split(events, 300):
        simulator.serve(event)
        assert 0 <= simulator.held_bytes[0] <= capacity


@each_rival
@pytest.mark.parametrize("front", [0.0, 0.25])
def test_the_front_share_and_the_rest_are_two_separate_caches(rival, front):
    fleet = build_fleet(two_regions(40_000, nodes=["a1", "a2"]).fleet)
    layout = Layouts(fleet).build(Choice("hash", front=front, eviction=rival)).layout
    events, simulator = generated(), RivalSimulator(fleet, layout)
    outcomes = simulator.serve(events)
    local = ~outcomes["origin"] & (outcomes["hops"] == 0)
    own = layout.owners[0, (events["digest"] >> 32) % SLOTS] == 0
    assert local[own].tolist() == hits(rival, int(40_000 * (1 - front)), events[own])
    assert local[~own].tolist() == hits(rival, int(40_000 * front), events[~own])
    assert 36_000 < simulator.held_bytes[0] <= 40_000


@each_rival
@pytest.mark.parametrize("route", ["direct", "shield", "hash"])
def test_with_room_for_everything_a_rival_serves_exactly_as_lru_does(rival, route):
    fleet = build_fleet(two_regions("1TB", node={"slots": 1}).fleet)
    frame = zipf(REGIONS, 5000, 600, objects=500).with_columns(ttl=100.0)
    events = encode_requests(request_frame(frame), fleet).events
    layout = Layouts(fleet).build(Choice(route, groups=2)).layout
    outcomes = RivalSimulator(fleet, replace(layout, eviction=rival)).serve(events)
    assert outcomes.tolist() == Simulator(fleet, layout).serve(events).tolist()


@each_rival
def test_a_rival_is_no_eviction_setting_and_takes_no_pins(rival):
    with pytest.raises(InputError, match=r"policy\.eviction"):
        check_policy(PolicySettings(eviction=rival))
    with pytest.raises(NotImplementedError, match="no pins"):
        one_cache(rival, 1000).apply(Update(0, 0, "policy", copies(ONE_NODE, ("a1", "x", 10))))

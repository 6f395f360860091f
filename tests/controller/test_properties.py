"""What holds on any traffic."""

from collections import Counter

import numpy as np
import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from restock.model.plan import Reason
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import NODES, REGIONS, Run, losses, plain, two_regions


@st.composite
def cases(draw):
    seconds = draw(st.sampled_from([900, 9000]))
    frame = zipf(
        REGIONS,
        2500,
        seconds,
        objects=draw(st.sampled_from([30, 400])),
        skew=draw(st.sampled_from([0, 1.0])),
        regional=draw(st.sampled_from([0, 0.9])),
        lifetime=draw(st.sampled_from([600, np.inf])),
        size_spread=draw(st.sampled_from([0, 2])),
        seed=draw(st.integers(0, 99)),
    )
    growing = crowd("/grows", NODES, 500, START + seconds / 2, 200, 0)
    frame = pl.concat([frame, growing.with_columns(size=pl.int_range(500) * 1000)])
    times = START + seconds * draw(st.floats(0, 1)) + np.arange(4)
    reason, peer = draw(st.sampled_from(["absent", "busy", "down"])), draw(st.sampled_from(NODES))
    policy = {
        "round": "20m",
        "fill_budget": draw(st.sampled_from([0, 300_000, 10**9])),
        "max_changes": draw(st.sampled_from([0, 7, 10**5])),
        "route": draw(st.sampled_from(["auto", "hash", "shield"])),
        "without": draw(st.sampled_from([[], ["guard"], ["calibration", "price"]])),
    }
    node = draw(st.sampled_from([{}, {"slots": 1}]))
    fleet = two_regions(draw(st.sampled_from([0, "700kB", "5MB"])), node=node, policy=policy)
    return fleet, frame, losses("/object/0/v0", "a1", reason, times, peer)


@settings(max_examples=25)
@given(cases())
def test_capacity_and_budgets_always_hold_and_no_route_loops(case):
    fleet_settings, frame, reported = case
    run, changes = Run(fleet_settings), Counter()
    policy = fleet_settings.policy

    def check(update):
        pinned = Counter()
        for (node, _), size in run.pins.items():
            pinned[node] += size
        assert max(pinned.values(), default=0) <= 0.98 * run.fleet.capacity[0]
        assert (run.simulator.held_bytes <= run.fleet.capacity).all()
        assert len(run.pins) == len(run.controller.pins().pinned)
        forced = update.unpinned["reason"] == Reason.NODE_DOWN
        changes[update.round] += len(update.pinned) + np.count_nonzero(~forced)
        assert min(update.pinned["reason"].min(initial=1), update.unpinned["reason"].min(initial=1))

    outcomes = run.play(frame, reported, check)
    assert max(changes.values(), default=0) <= policy.max_changes
    fills = outcomes[outcomes["fill"]]
    for time, node in fills[["time", "node"]].tolist():
        hour = (fills["node"] == node) & (fills["time"] > time - 3600) & (fills["time"] <= time)
        assert fills["size"][hour].sum() <= policy.fill_budget
    for path in np.unique(outcomes[["node", "first_peer", "second_peer"]]).tolist():
        nodes = [node for node in path if node >= 0]
        assert len(set(nodes)) == len(nodes)


@settings(max_examples=12)
@given(cases(), st.integers(1, 14))
def test_cutting_off_the_future_changes_no_earlier_decision(case, minutes):
    fleet_settings, frame, reported = case
    cut = START + 60 * minutes
    whole, part = Run(fleet_settings), Run(fleet_settings)
    whole.play(frame, reported)
    part.play(frame.filter(pl.col("time") < cut), reported.filter(pl.col("time") < cut))
    assert part.updates
    assert [*map(plain, part.updates)] == [plain(u) for u in whole.updates if u.time <= cut]

import numpy as np
import polars as pl
import pytest

from restock.controller.demand.demand import HALF_LIVES, LONG, LOSSES, Demand
from restock.model.traffic.keys import digest_of, digests_of
from restock.model.traffic.summary import COUNT
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import REGIONS, Run, losses, two_regions


def counted(requests):
    counts = np.zeros(1, COUNT)
    counts["digest"], counts["requests"], counts["node"] = digest_of("x"), requests, 1
    return counts, {digest_of("x"): "x"}


@pytest.mark.parametrize("steps", [1, 7, 500])
def test_a_count_halves_every_half_life_however_time_is_cut(steps):
    demand = Demand(nodes=2, half_life=1000)
    demand.observe(*counted(64))
    for now in np.linspace(0, 250, steps + 1)[1:]:
        demand.advance(now, True)
    counts = demand.counts_of(demand.rows_of(digests_of(["x"])))[0]
    assert counts[1, :LOSSES] == pytest.approx(64 * 0.5 ** (0.25 / HALF_LIVES), 1e-4, 1e-20)
    assert not counts[0].any()


def test_a_steady_rate_is_estimated_from_the_start():
    demand = Demand(nodes=2, half_life=86400)
    for minute in range(1, 11):
        demand.advance(60 * minute, True)
        demand.observe(*counted(5))
    demand.settle()
    assert demand.counts[0, LONG] / demand.hours[LONG] == pytest.approx(300, rel=0.01)


def test_losses_are_estimated_by_node_and_are_not_counted_as_requests():
    run = Run(two_regions())
    frame = crowd("/x", ["a1"], 10, START, 50, 1000)
    run.play(frame, losses("/x", "a1", "absent", frame["time"][:5]))
    here, elsewhere = run.controller.explain("/x").nodes[:2]
    assert (here.rate, here.loss_rate) == pytest.approx((600, 300), rel=0.07)
    assert (elsewhere.rate, elsewhere.loss_rate) == (0, 0)


def forecast(run, key):
    return np.array([node.forecast for node in run.controller.explain(key).nodes])


def test_a_sparse_object_borrows_the_split_of_its_cluster():
    everyday = zipf(REGIONS, 40_000, 6 * 3600, objects=4000, regional=0.95)
    sparse = crowd("/sparse", ["a1", "a2"], 4, START + 3600, 4 * 3600, 1000)
    shares = {}
    for without in ([], ["clusters"]):
        run = Run(two_regions(policy={"without": without}))
        run.play(pl.concat([everyday, sparse]))
        rates = forecast(run, "/sparse")
        shares[bool(without)] = rates[2] / rates[3]  # neither node has ever been asked for it
    assert shares[False] > 3 > 1.5 > shares[True]


def test_calibration_tells_lasting_demand_from_demand_that_is_over():
    lasting = zipf(REGIONS, 10_000, 6 * 3600, objects=100, skew=0)
    segments = [crowd(f"/live/{n}", REGIONS[0], 100, START + 120 * n, 30, 1000) for n in range(180)]
    run = Run(two_regions())
    run.play(pl.concat([lasting, *segments]))
    assert forecast(run, "/object/7/v0").sum() == pytest.approx(10_000 / 100 / 6, rel=0.3)
    assert 0 < forecast(run, "/live/140").sum() < 0.1


def test_one_event_dated_years_ahead_does_not_wipe_the_estimates():
    run = Run(two_regions())
    run.play(zipf(REGIONS, 5000, 3600, objects=200))
    before = sum(node.rate for node in run.controller.explain("/object/0/v0").nodes)
    run.play(crowd("/stray", ["a1"], 1, START + 10 * 365 * 86400, 1, 1000))
    assert sum(node.rate for node in run.controller.explain("/object/0/v0").nodes) > before / 3
    assert run.holders("/object/0/v0")


def test_cold_objects_are_forgotten_past_the_limit_and_hot_ones_are_not():
    run = Run(two_regions("1MB", policy={"max_objects": 300}))
    tracked = []
    frame = zipf(REGIONS, 20_000, 3 * 3600, objects=50_000)
    run.play(frame, after_update=lambda _: tracked.append(run.controller.status().objects))
    assert frame["key"].n_unique() > 5000
    assert max(tracked) < 600
    assert run.controller.explain("/object/0/v0").size

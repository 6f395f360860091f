"""A controller that is stopped, loses its estimates or loses its input."""

import numpy as np
import polars as pl
import pytest

from restock.controller import Controller
from restock.controller.drift import Drift
from restock.controller.presets import PRESETS
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Reason
from restock.model.traffic.events import encode_losses, encode_requests, request_frame
from restock.model.traffic.summary import summarize
from restock.simulator.workloads import START, crowd, zipf
from restock.support.serialization import decode, encode, restored, state_of
from tests.fleets import NODES, REGIONS, Run, losses, plain, two_regions

HOUR = 3600


def everyday(start, hours, requests_an_hour=6000):
    requests = int(requests_an_hour * hours)
    return zipf(REGIONS, requests, hours * HOUR, objects=3000, regional=0.7, start=start)


@pytest.mark.parametrize("name", PRESETS)
def test_a_controller_loaded_at_any_window_decides_as_if_it_had_never_stopped(name):
    settings = two_regions(
        "5MB", node={"slots": 2}, policy={"name": name, "round": "10m", "max_changes": 150}
    )
    fleet = build_fleet(settings.fleet)
    frame = pl.concat([everyday(START, 0.6), crowd("/new", NODES, 2500, START + 900, 200, 10**5)])
    reported = encode_losses(losses("/new", "a1", "down", START + 1500 + np.arange(4), "b1"), fleet)
    steady, stopped = (Controller(fleet, settings.policy) for _ in range(2))
    batch = encode_requests(request_frame(frame), fleet)
    for summary in summarize(batch, settings.stream, reported):
        stopped = Controller.load(decode(encode(stopped.save())))
        expected, update = steady.step(summary), stopped.step(summary)
        assert (update and plain(update)) == (expected and plain(expected))
    assert steady.rounds > 5


def test_a_loaded_drift_detector_raises_the_same_alarms(monkeypatch):
    monkeypatch.setattr("restock.controller.drift._MOST_RATES", 100)
    lost = np.random.default_rng(0).binomial(200, np.repeat([0.1, 0.6, 0.1, 0.7], 130)).tolist()
    steady, stopped, alarms = Drift(), Drift(), 0
    for count in lost:
        stopped = restored(state_of(stopped))
        alarms += (rose := steady.rose(count, 200))
        assert stopped.rose(count, 200) == rose
    assert alarms == 2


@pytest.fixture
def warm():
    run = Run(two_regions(policy={"route": "hash", "eviction": "lru"}))
    run.play(everyday(START, 8))
    assert len(run.pins) > 500
    run.updates.clear()
    return run


def succeeded(run, settings):
    """Give the run's fleet a controller that knows only the plan."""
    plan = run.controller.pins()
    run.controller = Controller(build_fleet(settings.fleet), settings.policy)
    run.controller.adopt(plan)
    return plan


def test_a_plan_taken_over_without_estimates_is_let_go_gradually(warm):
    before = dict(warm.pins)
    plan = succeeded(warm, warm.settings)
    warm.play(everyday(START + 8 * HOUR, 0.25))
    assert warm.updates[0].round == plan.round + 1
    assert warm.updates[0].layout is None
    assert len(before.keys() & warm.pins.keys()) > 0.8 * len(before)
    warm.play(everyday(START + 8.25 * HOUR, 8))  # over 20 requests for each copy
    assert max(len(update.unpinned) for update in warm.updates) < 0.25 * len(before)
    assert Reason.INHERITED not in warm.controller.pins().pinned["reason"]
    assert len(warm.pins) == len(warm.controller.pins().pinned)


def test_a_plan_taken_over_is_cut_to_fit_smaller_nodes(warm):
    succeeded(warm, two_regions("5MB"))
    warm.play(everyday(START + 8 * HOUR, 0.02))
    for node in NODES:
        assert 4e6 < sum(size for (at, _), size in warm.pins.items() if at == node) <= 5e6


def test_a_plan_taken_over_by_a_policy_without_pins_is_dropped(warm):
    succeeded(warm, two_regions(policy={"name": "edge-lru"}))
    warm.play(everyday(START + 8 * HOUR, 0.02))
    assert not warm.pins
    assert warm.updates[0].layout.route == "direct"


@pytest.mark.parametrize("health_checks", [0, 40], ids=["silence", "trickle"])
def test_pins_outlast_input_that_stops(health_checks):
    run = Run(two_regions(policy={"half_life": "2h"}))
    run.play(everyday(START, 6))
    before = dict(run.pins)
    if health_checks:
        run.play(crowd("/ping", ["a1"], health_checks, START + 6 * HOUR, 4 * HOUR, 100))
        assert len(before.keys() & run.pins.keys()) > 0.9 * len(before)
    run.play(everyday(START + 10 * HOUR, 0.1))
    assert len(before.keys() & run.pins.keys()) > 0.75 * len(before) > 200

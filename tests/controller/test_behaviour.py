"""What `auto` does on generated workloads."""

from collections import Counter

import numpy as np
import polars as pl
import pytest

from restock.config import PolicySettings
from restock.logs import Log
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Reason
from restock.model.traffic.events import LossReason
from restock.replay import compare
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import NODES, REGIONS, Run, losses, two_regions

HOUR = 3600


def warmed(settings, hours=6):
    run = Run(settings)
    run.play(zipf(REGIONS, 5000 * hours, hours * HOUR, objects=3000))
    return run, START + hours * HOUR


def everyday(start, seconds, regions=REGIONS):
    return zipf(regions, int(5000 * seconds / HOUR), seconds, objects=3000, start=start)


def after_a_round(run, start):
    """Play until a round has just been held, and return the time."""
    rounds = run.controller.rounds
    while run.controller.rounds == rounds:
        run.play(everyday(start, 60))
        start += 60
    return start


def test_a_flash_crowd_on_a_new_object_gets_replicas_within_one_window():
    run, now = warmed(two_regions("10MB"))
    now, rounds = after_a_round(run, now), run.controller.rounds
    run.play(pl.concat([everyday(now, 60), crowd("/new", NODES, 300, now, 60, 300_000)]))
    update = run.updates[-1]
    assert (update.cause, update.round, update.time) == ("losses", rounds, now + 60)
    assert {node[0] for node in run.holders("/new")} == {"a", "b"}
    assert set(update.pinned["reason"]) == {Reason.LOSSES}
    assert set(update.unpinned["reason"]) == {Reason.OUTRANKED}


def test_a_lull_frees_a_reactions_pins_and_leaves_a_rounds_alone():
    run, now = warmed(two_regions("10MB"))
    now, hot = after_a_round(run, now), run.holders("/object/0/v0")
    run.play(crowd("/first", NODES, 300, now, 60, 300_000))
    assert run.holders("/first")
    run.play(crowd("/second", NODES, 300, now + 1200, 60, 300_000))
    assert run.updates[-1].cause == "losses"
    assert (run.holders("/first"), run.holders("/object/0/v0")) == ([], hot)


def test_reported_losses_act_and_silence_the_simulated_ones():
    run, now = warmed(two_regions("10MB"))
    now = after_a_round(run, now)
    crowds = [crowd(key, NODES, 300, now, 60, 300_000) for key in ("/reported", "/unreported")]
    run.play(pl.concat(crowds), losses("/reported", "b2", "absent", now + np.arange(5)))
    assert run.holders("/reported")
    assert not run.holders("/unreported")


@pytest.mark.parametrize("limit", [{"slots": 4}, {"bandwidth": "400kB/s"}])
def test_a_hot_object_is_spread_until_busy_losses_fall(limit):
    busy = {}
    for reaction in ("replicate", "none"):
        run, now = warmed(two_regions("10MB", node=limit, policy={"reaction": reaction}), hours=1)
        outcomes = run.play(crowd("/hot", ["a1"], 14 * 1200, now, 1200, 100_000))
        late = outcomes[outcomes["time"] > now + 300]
        busy[reaction] = np.mean(late["loss"] == LossReason.BUSY)
        if reaction == "replicate":
            assert len(run.holders("/hot")) >= 4
            spread = run
    assert busy["none"] > 0.1
    assert busy["replicate"] < busy["none"] / 5
    spread.play(everyday(now + 1200, 2 * HOUR))
    assert not spread.controller.pins().pinned["spread"].any()


def test_a_node_that_dies_is_routed_around_and_its_sole_copies_are_recreated():
    run, now = Run(two_regions("30MB")), START + 6 * HOUR
    local = [crowd(f"/local/{n}", REGIONS[0], 120, START + n, 8 * HOUR, 150_000) for n in range(30)]
    run.play(pl.concat([everyday(START, 6 * HOUR), *local]).filter(pl.col("time") < now))
    sole = [f"/local/{n}" for n in range(30) if run.holders(f"/local/{n}") == ["a1"]]
    run.simulator.set_dead(0, True)
    survivors = REGIONS[0][1:], REGIONS[1]
    reported = losses("/object/0/v0", "a2", "down", now + np.arange(3), peer="a1")
    run.play(everyday(now, 60, survivors), reported)
    update = run.updates[-1]
    assert update.layout.down == {0}
    assert not any(node == "a1" for node, _ in run.pins)
    assert Reason.RECREATED in update.pinned["reason"]
    assert sole
    assert all(run.holders(key) for key in sole)
    outcomes = run.play(everyday(now + 60, HOUR, survivors))
    assert not (outcomes["loss"] == LossReason.DOWN).any()

    run.simulator.set_dead(0, False)
    run.play(everyday(now + 60 + HOUR, 120))
    assert not run.controller.layout.down
    assert any(node == "a1" for node, _ in run.pins)


def test_a_node_that_joins_moves_few_keys():
    run, now = warmed(two_regions("30MB", policy={"route": "hash", "groups": 2}))
    old, pins = run.controller.layout, dict(run.pins)
    fleet = build_fleet(two_regions("30MB", nodes=[*NODES, "b4"]).fleet)
    update = run.controller.change_fleet(fleet)
    moved = update.layout.owners[update.layout.group_of[:6]] != old.owners[old.group_of]
    assert 0 < moved.mean() < 1 / 7 + 0.03
    assert len(update.unpinned) == 0
    run.fleet, run.simulator = fleet, type(run.simulator)(fleet, update.layout)
    run.play(everyday(now, 180))
    assert any(node == "b4" for node, _ in run.pins)
    assert sum(size for pin, size in pins.items() if pin not in run.pins) < sum(pins.values()) / 7


def test_when_regional_tastes_change_the_groups_change():
    settings = two_regions("50MB")
    run = Run(
        settings.model_copy(update={"fleet": settings.fleet.model_copy(update={"latency_ms": 20})})
    )
    for hours, regions in ((0, REGIONS), (6, (NODES[::2], NODES[1::2]))):
        shape = {"objects": 1000, "skew": 0.3, "regional": 1, "lifetime": 300}
        run.play(zipf(regions, 200_000, 6 * HOUR, start=START + hours * HOUR, **shape))
        groups = [[NODES[node] for node in group] for group in run.controller.layout.groups]
        assert sorted(groups) == [list(region) for region in regions]


def test_on_steady_traffic_under_two_percent_of_pinned_bytes_move_in_a_round():
    run, now = warmed(two_regions("10MB"), hours=12)
    run.updates.clear()
    before, moved = set(run.pins), []

    def measure(update):
        nonlocal before
        moved.append(sum(size for pin, size in run.pins.items() if pin not in before))
        before = set(run.pins)

    rounds = run.controller.rounds
    frame = everyday(now, 12 * HOUR)
    run.play(frame, after_update=measure)
    assert sum(run.pins.values()) > 0.8 * run.fleet.capacity.sum()
    assert sum(moved) / (run.controller.rounds - rounds) < 0.02 * sum(run.pins.values())


def scan(objects, size):
    """Each node reads the whole catalogue in order, again and again, from its own place in it."""
    turns = np.arange(60_000)
    numbers = (turns // 6 + turns % 6 * objects // 6) % objects
    frame = pl.DataFrame({"time": START + turns * 0.5, "node": np.array(NODES)[turns % 6]})
    return frame.with_columns(key=pl.Series(numbers).cast(pl.String), size=size)


@pytest.mark.parametrize(
    "frame",
    [
        scan(10**9, 100_000),
        scan(2000, 100_000),
        zipf(REGIONS, 60_000, 8 * HOUR, objects=50_000, skew=0, size_spread=0),
        zipf(REGIONS, 60_000, 8 * HOUR, objects=1000, skew=0, size_spread=0),
        zipf(REGIONS, 60_000, 1500, objects=500, skew=0, size_spread=0),
    ],
    ids=["one scan", "looping scan", "uniform and vast", "uniform", "uniform and brief"],
)
def test_on_a_scan_or_uniform_traffic_auto_is_within_three_percent_of_the_best_lru(frame):
    results = compare(Log.of(frame), two_regions("20MB"), ["auto", "best-lru"]).results
    assert results["auto"].score.mean_latency_ms <= 1.03 * results["best-lru"].score.mean_latency_ms


def test_a_losing_plan_is_withdrawn_and_comes_back_when_it_wins():
    run = Run(two_regions("10MB", policy={"without": ["calibration", "price"], "reaction": "none"}))
    fleeting = zipf(REGIONS, 60_000, 3 * HOUR, objects=60, lifetime=120)
    run.play(fleeting)
    assert run.controller.status().fallback
    assert not run.pins
    assert any(Reason.FALLBACK in update.unpinned["reason"] for update in run.updates)
    run.controller.retune(PolicySettings(reaction="none"))
    run.play(zipf(REGIONS, 150_000, 12 * HOUR, objects=3000, start=START + 3 * HOUR))
    assert not run.controller.status().fallback
    assert len(run.pins) == len(run.controller.pins().pinned) > 100


def test_a_fallback_is_entered_and_left_within_the_budget_of_changes():
    policy = {"without": ["calibration", "price"], "reaction": "none", "max_changes": 40}
    run, lagged = Run(two_regions("10MB", policy={**policy, "max_objects": 300})), set()

    def check(update):
        assert len(update.pinned) + len(update.unpinned) <= 40
        if run.controller.status().fallback and run.pins:
            lagged.add("entering")
        if not run.controller.status().fallback and lagged and len(update.pinned) == 40:
            lagged.add("leaving")

    run.play(zipf(REGIONS, 60_000, 3 * HOUR, objects=60, lifetime=120), after_update=check)
    assert not run.pins
    run.controller.retune(PolicySettings(reaction="none", max_changes=40))
    steady = zipf(REGIONS, 200_000, 48 * HOUR, objects=3000, start=START + 3 * HOUR)
    run.play(steady, after_update=check)
    assert lagged == {"entering", "leaving"}
    assert len(run.pins) == len(run.controller.pins().pinned) > 100
    changes = Counter()
    for update in run.updates:
        changes[update.round] += len(update.pinned) + len(update.unpinned)
    assert max(changes.values()) == 40


def test_drift_brings_the_next_round_forward():
    run, now = warmed(two_regions("100MB"), hours=12)
    now = after_a_round(run, now)
    other_objects = everyday(now, HOUR / 2).with_columns(key=pl.col("key") + "-new")
    run.updates.clear()
    run.play(other_objects)
    assert "drift" in {update.cause for update in run.updates}


@pytest.mark.parametrize("lifetime", [np.inf, 300], ids=["lasting", "fleeting"])
def test_a_price_on_peer_traffic_lowers_it(lifetime):
    log = Log.of(zipf(REGIONS, 30_000, 3 * HOUR, objects=1000, lifetime=lifetime))
    free, priced, barred = (
        compare(log, two_regions(policy={"peer_cost": cost}), ["auto"]).results["auto"].score
        for cost in (0, 300, 10**6)
    )
    assert priced.peer_bytes_ratio < 0.7 * free.peer_bytes_ratio
    assert barred.peer_bytes_ratio < 0.01


def test_an_object_that_expires_before_it_is_asked_for_again_is_not_pinned():
    brief, lasting = (crowd(key, NODES, 60, START, 6 * HOUR, 1_000_000) for key in ("/1s", "/1d"))
    frames = [brief.with_columns(ttl=1.0), lasting.with_columns(ttl=86400.0)]
    run = Run(two_regions("30MB"))
    run.play(pl.concat([everyday(START, 6 * HOUR), *frames], how="diagonal"))
    assert run.holders("/1d")
    assert not run.holders("/1s")


def test_a_sample_of_the_requests_is_enough_to_plan_for_every_key():
    settings = two_regions("100MB")
    sampled = settings.model_copy(
        update={"stream": settings.stream.model_copy(update={"sample": 0.25})}
    )
    frame = zipf(REGIONS, 60_000, 6 * HOUR, objects=20_000)
    whole, part = (
        compare(Log.of(frame), each, ["auto"]).results["auto"] for each in (settings, sampled)
    )
    assert part.score.mean_latency_ms == pytest.approx(whole.score.mean_latency_ms, rel=0.04)

"""The reactions that move space on every loss, in the controller."""

import numpy as np
import polars as pl
import pytest

from restock.model.plan import Reason
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import NODES, REGIONS, Run, losses, two_regions

MB = 10**6


def leconte(capacity="2.5MB", nodes=NODES, node=None, **policy):
    return Run(two_regions(capacity, nodes, node, policy={"name": "leconte", **policy}))


def asked(keys, node="a1", start=START):
    """A request for each of these keys, one minute apart."""
    return pl.concat(crowd(key, [node], 1, start + 60 * at, 1, MB) for at, key in enumerate(keys))


def test_an_absent_object_is_pinned_where_it_was_lost_in_place_of_the_least_recently_lost():
    run = leconte()
    outcomes = run.play(asked("abaac"))
    assert sorted(run.pins) == [("a1", "b"), ("a1", "c")]
    assert not outcomes["fill"].any()
    assert set(run.controller.pins().pinned["reason"]) == {Reason.REBALANCED}


def test_its_pins_outlast_rounds_and_serve_the_neighbours():
    run = leconte()
    run.play(asked("a" * 90))
    [outcome] = run.play(asked("a", "a2", START + 3 * 3600))
    assert run.controller.rounds > 5
    assert (outcome["origin"], outcome["latency_ms"]) == (False, 10)


def test_a_busy_loss_that_the_fleet_reports_adds_a_filled_replica_that_takes_its_turn():
    run = leconte(fill_budget="1GB")
    run.play(asked("a" * 30))
    later = START + 1800
    run.play(asked("a", start=later), losses("a", "a1", "busy", later + np.arange(5)))
    [added] = [pin for pin in run.updates[-1].pinned if pin["node"] != 0]
    assert len(run.holders("a")) == 2
    assert added["fill"] and added["spread"]


def test_it_respects_bans_manual_pins_and_drained_nodes():
    run = leconte(pin="m", ban="x", drain="a2")
    run.play(pl.concat([asked("mabcx"), asked("d", "a2")]))
    assert sorted(key for node, key in run.pins if node == "a1") == ["c", "m"]
    assert not run.holders("x") and not run.holders("d")


@pytest.mark.parametrize(("reaction", "grows"), [("lrl", False), ("lrl-virtual", True)])
def test_near_misses_add_replicas_while_the_fleet_reports_no_loss(reaction, grows):
    run = leconte(node={"slots": 6}, reaction=reaction)
    run.play(asked("aa"), losses("a", "a1", "absent", [START]))
    run.play(crowd("a", ["a1"], 900, START + 120, 300, MB))
    assert (len(run.holders("a")) > 1) == grows


def test_in_a_flood_of_losses_it_answers_the_thousand_most_repeated():
    run = leconte("1GB", nodes=["a1"], without="guard")
    flood = zipf([["a1"]], 3000, 30, objects=10**6, skew=0, size_spread=0)
    repeated = losses("hot", "a1", "absent", [START + 40] * 3)
    reported = flood.select("time", "node", "key", reason=pl.lit("absent"), peer=None)
    run.play(pl.concat([flood, asked(["hot"], start=START + 40)]), pl.concat([repeated, reported]))
    assert len(run.pins) == 1000 and run.holders("hot")


def test_the_guard_withdraws_its_pins_where_plain_lru_does_better():
    alone = [["a1"]]
    run = leconte("5MB", nodes=alone[0])
    run.play(zipf(alone, 20_000, 7200, objects=2000, skew=1.0, size_spread=0))
    assert run.controller.status().fallback and not run.pins


def test_it_beats_independent_caches_where_neighbours_share_tastes():
    frame = zipf(REGIONS, 12_000, 7200, objects=600, regional=0.9)
    runs = leconte("10MB"), Run(two_regions("10MB", policy={"name": "edge-lru"}))
    adaptive, plain = (run.score(run.play(frame)).mean_latency_ms for run in runs)
    assert adaptive < 0.9 * plain

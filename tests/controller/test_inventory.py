"""The controller plans from what agents say that their caches hold."""

from copy import deepcopy

import numpy as np
import polars as pl
import pytest

from restock.config import PolicySettings
from restock.controller import Controller
from restock.controller.planning.budget import Budget
from restock.controller.planning.plan_state import PlanState
from restock.controller.state.pins import Moves, Pins
from restock.model.node_reports import InventoryReport, Load, NodeReports, bitmap_of
from restock.model.plan import Reason
from restock.model.traffic.keys import digests_of, number_of
from restock.simulator.workloads import START, zipf
from tests.fleets import NODES, REGIONS, Run, copies, plain, two_regions


def traffic(minute, minutes=1):
    return zipf(REGIONS, 100 * minutes, 60 * minutes, objects=3000, start=START + 60 * minute)


def holding(keys, held_bytes=10**7, unpinnable=()):
    return InventoryReport(
        bitmap_of([*map(number_of, keys)]), held_bytes, (*map(number_of, unpinnable),)
    )


def pins_at(run, node):
    return [key for there, key in run.pins if there == node]


@pytest.fixture(scope="module")
def warmed():
    """A round has just been held, and the next is an hour away. Every pin is reported filled."""
    run = Run(two_regions("10MB", policy={"without": "drift", "reaction": "none"}))
    run.play(traffic(0, 300))
    run.controller.plan_now()
    run.play(traffic(300))
    run.controller.inventories = {node: holding(pins_at(run, node)) for node in NODES}
    run.play(traffic(301, 10))
    run.updates.clear()
    return run


@pytest.fixture
def run(warmed):
    return deepcopy(warmed)


def test_observing_the_nodes_says_whether_anything_changed():
    controller = Run(two_regions()).controller
    silent, reports = frozenset({"a1"}), NodeReports({"a2": Load(0.5)}, {"a2": holding(["x"])})
    assert not controller.observe_nodes(frozenset())
    assert controller.observe_nodes(silent)
    assert controller.observe_nodes(silent, reports)
    assert not controller.observe_nodes(silent, deepcopy(reports))
    assert controller.observe_nodes(frozenset())
    assert not controller.silent
    assert (controller.loads, controller.inventories) == reports


def test_reports_that_agree_with_the_plan_bring_no_round(run):
    rounds = run.controller.rounds
    run.play(traffic(311, 20))
    assert run.controller.rounds == rounds


def test_an_emptied_cache_brings_one_early_round_that_fills_its_pins_again(run):
    def refills(run):
        pinned = run.updates[0].pinned
        keys = [run.updates[0].keys[digest] for digest in pinned["digest"].tolist()]
        asked = zip(pinned["node"].tolist(), keys, pinned["fill"], strict=True)
        return [NODES[node] for node, key, fill in asked if fill and (NODES[node], key) in before]

    before, rounds, whole = set(run.pins), run.controller.rounds, deepcopy(run)
    whole.controller.plan_now()
    whole.play(traffic(311))
    assert refills(whole) == []
    run.controller.inventories["a1"] = holding([], held_bytes=0)
    run.play(traffic(311, 20))
    assert (run.controller.rounds, run.updates[0].cause) == (rounds + 1, "fleet")
    assert set(refills(run)) == {"a1"}
    assert len(refills(run)) > sum(node == "a1" for node, _ in before) / 2


@pytest.mark.parametrize("placement", ["greedy", "cluster-popularity"])
def test_what_a_node_cannot_pin_is_unpinned_there_and_stays_so(run, placement):
    only_here = [key for key in pins_at(run, "a1") if run.holders(key) == ["a1"]]
    worth = {
        key: run.controller.explain(key).nodes[0].gain / run.pins["a1", key] for key in only_here
    }
    refused = sorted(worth, key=worth.get, reverse=True)[:10]
    run.controller.inventories["a1"] = holding(pins_at(run, "a1"), unpinnable=refused)
    run.play(traffic(311))
    dropped = run.updates[0].unpinned
    assert set(dropped["digest"][dropped["reason"] == Reason.UNPINNABLE]) == {*digests_of(refused)}
    assert sum(bool(run.holders(key)) for key in refused) > 5  # other nodes take them
    assert run.controller.explain(refused[0]).nodes[0].reason == Reason.UNPINNABLE
    run.controller.retune(PolicySettings(placement=placement, pin=refused[0], max_changes=10**6))
    run.play(traffic(312, 70))
    assert not {*refused} & {*pins_at(run, "a1")}
    assert run.holders(refused[0]) == NODES[1:]


def test_a_moving_object_keeps_its_old_copy_until_the_new_one_is_reported_filled(run):
    controller, key = run.controller, "/object/0/v0"
    old = copies(run.fleet, ("a1", key, 60), reason=Reason.OUTRANKED)
    plan_state = controller._plan_state = PlanState(Pins.of(6, old), Budget(6))

    def after(wanted, **held):
        controller.inventories = {node: holding(keys) for node, keys in held.items()}
        context = controller._context()
        plan_state.advance_published(
            plan_state.advance_planned(wanted, context, 0, 3600), controller._context(), False
        )
        return sorted(NODES[node] for node in plan_state.published.records["node"])

    move = Moves(copies(run.fleet, ("a2", key, 60), fill=True), old)
    assert after(move, a1=[key], a2=[]) == ["a1", "a2"]
    for _ in range(2):
        assert after(plan_state.waiting, a1=[key], a2=[]) == ["a1", "a2"]
    assert after(plan_state.waiting, a1=[key], a2=[key]) == ["a2"]


def test_a_copy_that_would_expire_before_it_is_asked_for_is_not_pre_filled():
    def fills(ttl):
        run = Run(two_regions("10MB", policy={"without": "guard", "reaction": "none"}))
        run.play(traffic(0, 120).with_columns(ttl=pl.lit(ttl, pl.Float64)))
        return np.concatenate([update.pinned["fill"] for update in run.updates]).mean()

    assert fills(60) < fills(86400) / 2


def test_reports_are_saved_with_the_rest_and_a_shadow_ignores_them(run):
    run.controller.inventories["a1"] = holding([], held_bytes=0)
    assert run.controller.fork(PolicySettings()).inventories == {}
    loaded = deepcopy(run)
    loaded.controller = Controller.load(run.controller.save())
    for each in (run, loaded):
        each.play(traffic(311))
    assert [*map(plain, loaded.updates)] == [*map(plain, run.updates)] != []


def test_the_bitmap_hides_no_filled_pin_and_shows_few_others():
    filled, others = ([f"{kind}/{n}" for n in range(5000)] for kind in "ab")
    assert holding(filled).filled(digests_of(filled)).all()
    assert holding(filled).filled(digests_of(others)).mean() == pytest.approx(1 / 16, abs=0.015)

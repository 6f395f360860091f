"""What an agent keeps across a restart."""

import itertools
import random
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from restock.agent.caches.base import Lifetime
from restock.agent.node_plan import ClassRoute, NodePlan, Routes
from restock.agent.reconcile.departed import Counts
from restock.agent.reconcile.desired import DesiredState
from restock.agent.reconcile.state_file import Saved, StateFile
from restock.agent.reconcile.store import Store
from restock.agent.site import site_of
from restock.config import Settings
from restock.model.classes import ContentClass, Rule
from restock.model.eviction import EVICTIONS
from restock.model.records.published import Placement

PINS = {key: Placement("a", key, 1, 1, "demand", False, False) for key in ("h/1", "h/7")}
ROUTES = Routes({"h/2": ["b"]}, owners={3: "b"}, tenants={9: {4: "b"}}, pinned={"h/1": "b"})
HOMES = {"classes": (ClassRoute(False, "5.0"),), "homes": {"5.0": {8: "b"}}}
CLASSES = ContentClass(Rule(half_life=400)), ContentClass(Rule(half_life=3000), ("*.zip",))


@pytest.fixture
def site(tmp_path):
    fleet = {"nodes": {name: {"address": "127.0.0.1"} for name in "ab"}, "capacity": "1MB"}
    site = site_of(Settings.model_validate({"fleet": fleet, "state_dir": tmp_path}), "a")
    site.folder.mkdir()
    return site


def loaded(site):
    with closing(StateFile(site)) as state:
        return state.load()


@pytest.mark.parametrize("front", [None, 0.3])
@pytest.mark.parametrize("eviction", sorted(EVICTIONS.keys() - {"second-hit"}))
def test_a_restored_store_evicts_what_the_first_would_have(site, eviction, front):
    """`second-hit` is left out, since its memory of misses is not kept."""
    owned, routes, clock = frozenset(range(0, 1024, 2)), replace(ROUTES, **HOMES), itertools.count()
    node_plan = NodePlan(
        10**6, 1, PINS, routes, eviction, front, owned, None, CLASSES, {"b": 9}, 80
    )
    desired, first, chance = (
        DesiredState(node_plan, {4: "h/old"}),
        Store(node_plan),
        random.Random(0),
    )

    def traffic(*stores):
        for _ in range(500):
            number, now = int(chance.paretovariate(0.4)) % 200, next(clock)
            for store in stores:
                key = f"h/{number}{'.zip' * (number % 3 == 2)}"
                store.see(key, 5000 + 300 * number, key in store, now)

    with closing(StateFile(site)) as state:
        for last in (False, False, True):
            traffic(first)
            state.save(desired, first, last)
    saved, second = loaded(site), Store(node_plan)
    assert saved.desired == desired
    second.restore(saved.entries, saved.clocks, Counts(saved.counts))
    first.evicted.clear()
    traffic(first, second)
    assert (second.evicted, set(second), second.pinned) == (first.evicted, set(first), first.pinned)
    assert first.evicted


def test_a_copy_that_the_cache_frees_by_itself_is_forgotten_then_and_not_before(site):
    store = Store(NodePlan(10**6))
    store.see("h/1", 10, False, 0)
    store.date("h/1", Lifetime(100, 160))
    with closing(StateFile(site)) as state:
        state.save(None, store)
    store = Store(NodePlan(10**6))
    store.restore(*loaded(site)[1:3], Counts())
    store.forget_dropped(159)
    assert store.has_expired("h/1", 159)
    store.forget_dropped(161)
    assert not len(store)


@pytest.mark.parametrize("routes", [ROUTES, Routes(**HOMES)])
def test_a_saved_plan_gives_way_to_changed_settings(site, routes):
    with closing(StateFile(site)) as state:
        state.save(DesiredState(node_plan := NodePlan(10**6, 1, PINS, routes)), Store(node_plan))
    smaller = loaded(replace(site, peers=(), capacity=500)).desired.node_plan
    assert smaller == NodePlan(500, 1, PINS)
    assert loaded(replace(site, node=site.peers[0])).desired is None


def test_a_damaged_file_is_kept_aside_and_named_and_the_agent_starts_afresh(site):
    (site.folder / "state-1.sqlite").write_bytes(b"junk" * 1000)
    with closing(StateFile(site)) as state:
        assert state.load() == Saved()
        assert "state-1.damaged" in state.trouble
        state.save(DesiredState(node_plan := NodePlan(10, 1)), Store(node_plan))
        assert state.trouble is None
    assert (site.folder / "state-1.damaged").read_bytes() == b"junk" * 1000
    assert loaded(site).desired == DesiredState(node_plan)


def test_a_file_with_other_columns_is_kept_aside_and_a_new_one_is_written(site):
    with closing(sqlite3.connect(site.folder / "state-1.sqlite")) as database:
        database.executescript(
            "CREATE TABLE facts (name TEXT PRIMARY KEY, json BLOB);"
            "CREATE TABLE copies (key TEXT, size, used, hits, priority, turn, expires, dropped);"
        )
    store = Store(NodePlan(10))
    store.see("h/1", 10, False, 0)
    with closing(StateFile(site)) as state:
        assert state.load() == Saved()
        state.save(None, store)
    assert [entry.key for entry in loaded(site).entries] == ["h/1"]

"""The reconciler on a real cache, with orders given by hand."""

import time

import pytest

from restock.agent.orders import Orders
from restock.agent.reconciler import Desired, Reconciler
from restock.model.published import Placement
from tests.agent.fleets import caches, fresh, holds
from tests.support import wait_until

FLEET = {"nodes": {"a": {}}, "capacity": "100kB"}


@pytest.fixture(scope="module", params=["nginx", "varnish"])
def node(request, origin):
    with caches(request.param, origin, fleet=FLEET, agent={"heartbeat": "0.05s"}) as (node,):
        wait_until(lambda: node.get("/") and node.cache.served(), "the log")
        yield node


def pinned(*keys, fill=True, size=20_000):
    pins = {key: Placement("a", key, size, 1, "demand", fill, False) for key in keys}
    return Desired(Orders(100_000, 1, pins))


def until(reconciler, desired, condition, what, later=0):
    def check():
        reconciler.step(desired, time.monotonic() + later)
        return condition()

    wait_until(check, what)


def objects(count, query=""):
    return dict(fresh(f"?size=20000{query}") for _ in range(count))


def test_a_pin_outlasts_newer_objects_and_is_the_first_to_go_once_unpinned(node):
    reconciler, (target, key) = Reconciler(node.site, node.cache), fresh("?size=20000")
    desired = pinned(key, fill=False)
    reconciler.step(desired, time.monotonic())
    others = objects(8)
    for each in (target, *others):
        node.get(each)
    keys = list(others.values())
    expected = {key, *keys[4:]}
    until(reconciler, desired, lambda: set(node.cache.held([key, *keys])) == expected, "eviction")
    reconciler.step(desired := pinned(), time.monotonic())
    node.get(fresh("?size=20000")[0])
    until(reconciler, desired, lambda: not holds(node, key), "the unpinned copy to go")
    assert set(node.cache.held(keys)) == set(keys[4:])


def test_fills_stay_within_the_budget_of_an_hour(node, origin):
    reconciler, wanted = Reconciler(node.site, node.cache, 45_000), objects(4)
    desired, store = pinned(*wanted.values()), reconciler.store
    until(reconciler, desired, lambda: store.pinned_objects >= 2, "two fills")
    for minutes in range(1, 50):
        reconciler.step(desired, time.monotonic() + 60 * minutes)
    assert sum(map(origin.count, wanted)) == 2
    until(reconciler, desired, lambda: store.pinned_objects == 4, "the rest", later=3600)


def test_a_new_agent_finds_its_pins_and_an_emptied_cache_gets_them_back(node, origin):
    wanted = objects(2)
    for target in wanted:
        node.get(target)
    desired = pinned(*wanted.values(), fill=False)
    reconciler = Reconciler(node.site, node.cache)
    until(reconciler, desired, lambda: reconciler.store.pinned_objects == 2, "the pins")
    assert sum(map(origin.count, wanted)) == 2
    node.stop()
    until(reconciler, desired, lambda: "does not answer" in str(reconciler.trouble), "trouble")
    node.restart_empty()
    until(reconciler, desired, lambda: len(node.cache.held(wanted.values())) == 2, "the refill")
    until(reconciler, desired, lambda: node.get("/") and "cdn.test/" in reconciler.store, "the log")


def test_what_cannot_be_pinned_is_reported_and_a_malformed_key_is_never_sent(node, origin):
    target, private = fresh("?Cache-Control=private")
    malformed = ["/no-host", "h/a b", "h/a\r\nHost: x", "user@h/a", "h:80/a", "http://h/a", "h/é"]
    reconciler, before = Reconciler(node.site, node.cache), len(origin.asked)
    desired = pinned(private, *malformed, size=100)
    until(reconciler, desired, lambda: len(reconciler.unpinnable) == 8, "the report")
    assert "did not keep" in reconciler.unpinnable[private]
    assert [asked.target for asked in origin.asked[before:]] == [target]

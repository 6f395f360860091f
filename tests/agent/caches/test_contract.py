"""What every back end must do, against the real servers."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from devtools.caches import HOST
from devtools.origin import body_of
from devtools.waiting import wait_until
from restock.agent.caches import CACHES
from restock.agent.keys import slot_of
from restock.agent.node_plan import Routes
from restock.model.traffic.keys import SLOTS, number_of
from tests.agent.fleets import caches, fresh, holds, wait_for_peers


def drive_by_hook(node):
    script = node.folder / "hook"
    source = Path(__file__).with_name("hook.py").read_text()
    script.write_text(f"#!{sys.executable} -S\n{source}")
    script.chmod(0o755)
    agent = node.site.agent.model_copy(update={"hook": script})
    node.cache = CACHES["hook"](replace(node.site, agent=agent))
    facts = json.loads(node.cache.config(whole=True)) | {"port": agent.private_port}
    (node.site.folder / "facts.json").write_text(json.dumps(facts))


def log_lifetimes(node):
    """A hook's cache has to state them in its log."""
    lifetime = r"map $upstream_http_cache_control $ttl { ~max-age=(\d+) $1; }"
    text = node.config.read_text().replace(
        '"role":"$restock_role",', '"role":"$restock_role","ttl":"$ttl",'
    )
    node.config.write_text(text.replace("http {", f"http {{ {lifetime}", 1))


@pytest.fixture(scope="module", params=list(CACHES))
def running(request, origin):
    kind = request.param.replace("hook", "nginx")
    fleet = caches(kind, origin, agent={"peer_timeout": "30s"})
    if request.param == "hook":
        log_lifetimes(fleet.nodes[0])
    with fleet as nodes:
        wait_for_peers(nodes)
        if request.param == "hook":
            drive_by_hook(nodes[0])
        yield nodes


@pytest.fixture
def nodes(running):
    for node in running:
        node.cache.route(Routes())
    return running


def test_a_fill_is_held_until_it_is_evicted_and_a_probe_fetches_nothing(nodes, origin):
    a, (target, key) = nodes[0], fresh("?size=5000")
    assert a.cache.held([key]) == {}
    assert origin.count(target) == 0
    assert a.cache.fill(key) == 5000
    assert a.get(target).body == body_of(target)
    assert origin.count(target) == 1
    a.cache.evict([key, fresh()[1]])
    assert not holds(a, key)


@pytest.mark.parametrize("header", ["Cache-Control=no-store", "Set-Cookie=a", "Vary=*"])
def test_a_fill_says_when_nothing_was_kept(nodes, header):
    assert nodes[0].cache.fill(fresh(f"?{header}")[1]) is None


def test_a_host_with_owners_of_its_own_follows_those(nodes):
    (a, b, c), everywhere = nodes, dict.fromkeys(range(SLOTS), "b")
    for host, own, asked in ((HOST, "c", "ac"), (HOST, None, "a"), ("other.test", "c", "ab")):
        target, key = fresh()
        theirs = {slot_of(key): own} if own else {}
        a.cache.route(Routes(owners=everywhere, tenants={number_of(host): theirs}))
        assert a.get(target).body == body_of(target)
        assert "".join(node.name for node in (a, b, c) if holds(node, key)) == asked


@pytest.mark.parametrize("chained", [False, True])
def test_only_on_a_chained_route_does_an_owner_pass_a_miss_to_its_own(nodes, origin, chained):
    (a, b, c), (target, key) = nodes, fresh()
    for node, owner in zip(nodes, "bca", strict=True):
        node.cache.route(Routes(owners={slot_of(key): owner}, chained=chained))
    assert a.get(target).body == body_of(target)
    assert (holds(b, key), holds(c, key), origin.count(target)) == (True, chained, 1)


def test_misses_and_fills_go_to_the_nearest_holder(nodes, origin):
    (a, b, c), (target, key) = nodes, fresh()
    b.get(target)
    a.cache.route(Routes({key: ["b", "c"]}, owners={slot_of(key): "c"}))
    assert a.get(target).body == body_of(target)
    a.cache.evict([key])
    assert a.cache.fill(key) == 100
    assert origin.count(target) == 1
    assert not holds(c, key)


def test_a_miss_with_no_holder_goes_to_its_slots_owner_and_no_further(nodes):
    (a, _, c), (target, key) = nodes, fresh()
    a.cache.route(Routes(owners={slot_of(key): "c"}))
    c.cache.route(Routes(owners={slot_of(key): "b"}))
    a.get(target)
    assert [holds(node, key) for node in nodes] == [True, False, True]


def test_the_holders_of_a_spread_object_share_its_misses(nodes):
    (a, b, c), objects = nodes, dict(fresh() for _ in range(40))
    keys = objects.values()
    a.cache.route(Routes({key: ["b", "c"] for key in keys}, spread=frozenset(keys)))
    for target in objects:
        a.get(target)
    shares = [len(peer.cache.held(keys)) for peer in (b, c)]
    assert sum(shares) == 40
    assert min(shares) > 0


def test_a_change_of_holders_takes_effect(nodes):
    (a, b, c), (target, key) = nodes, fresh()
    for holder in "bc":
        a.cache.route(Routes({key: [holder]}))
    a.get(target)
    assert (holds(b, key), holds(c, key)) == (False, True)


def test_route_changes_counts_what_route_would_do(nodes):
    cache = nodes[0].cache
    cache.route(Routes({"h/1": ["b"], "h/2": ["b"]}))
    wanted = Routes({"h/2": ["b", "c"]}, owners={7: "c"})
    assert cache.route_changes(wanted) == (2, 1)
    cache.route(wanted)
    assert cache.route_changes(wanted) == (0, 0)


def test_a_purge_removes_every_variant_and_a_stale_peer_is_not_asked(nodes, origin, monkeypatch):
    a, (target, key) = nodes[0], fresh("?Vary=X-Flavour")
    a.cache.route(Routes({key: ["b"]}))
    for flavour in "xyz":
        a.get(target, {"X-Flavour": flavour})
    monkeypatch.setattr(origin, "edition", "new")
    a.cache.route(Routes({key: ["b"]}, direct=frozenset([key])))
    a.cache.purge([key])
    for flavour in "xyz":
        assert a.get(target, {"X-Flavour": flavour}).body == body_of(target, f"new{flavour}")


def test_what_was_served_is_reported_with_its_role_size_and_source(nodes):
    (a, b, _), (target, key) = nodes, fresh("?size=3000")
    seen = {a: [], b: []}

    def logged(node, key):
        seen[node] += node.cache.served()
        return sorted(each for each in seen[node] if each.key == key)

    for node in seen:  # the log may take a moment to open
        wait_until(lambda n=node: n.get("/") and logged(n, "cdn.test/"), "the log")
    b.cache.fill(key)
    a.cache.route(Routes({key: ["b"]}))
    a.get(target)
    a.get(target, {"Range": "bytes=0-9"})
    private, private_key = fresh("?Cache-Control=private&delay=0.2")
    a.get(private)
    wait_until(lambda: len(logged(a, key)) == 2 and logged(a, private_key), "a's log")
    miss, hit = sorted(logged(a, key), key=lambda each: each.hit)
    assert (miss.user, miss.hit, miss.size, miss.source) == (True, False, 3000, "cache")
    assert (hit.hit, hit.size, hit.sent) == (True, 3000, 10)
    assert hit.ttl == pytest.approx(86400, abs=2)
    assert [(each.ttl, each.source) for each in logged(a, private_key)] == [(0, "origin")]
    assert hit.latency_ms == 0
    assert 190 < logged(a, private_key)[0].latency_ms < 60_000
    (at_peer,) = wait_until(lambda: logged(b, key), "b's log")
    assert (at_peer.user, at_peer.hit) == (False, True)


@pytest.mark.parametrize(
    "path",
    ["/a%2Fb%20c", "//x//y", "/a/../b", "/\";}$host{'\\", "/$(id)`id`|&", "/~default?", "/A"],
)
def test_odd_keys_are_routed_filled_and_evicted_byte_for_byte(nodes, origin, path):
    (a, b, _), (target, key) = nodes, fresh(path)
    a.cache.route(Routes({key: ["b"], "../../x\n": ["c"]}))
    assert a.cache.fill(key) == 100
    assert holds(b, key)
    assert a.get(target).body == body_of(target)
    assert origin.count(target) == 1
    a.cache.evict([key])
    assert not holds(a, key)


def test_a_fill_goes_to_the_configured_origin_whatever_host_the_key_names(nodes, origin):
    target, _ = fresh()
    assert nodes[0].cache.fill(f"elsewhere.invalid{target}") == 100
    assert origin.count(target) == 1

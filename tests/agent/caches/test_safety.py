"""What users in front of the real servers must never see."""

import http.client
import itertools
import random
import re
import signal
import socket
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from devtools.caches import HOST, fetch
from devtools.origin import body_of
from devtools.waiting import wait_until
from restock.agent.keys import slot_of
from restock.agent.node_plan import ClassRoute, Routes
from tests.agent.fleets import Load, caches, fresh, holds, homed, wait_for_peers

KINDS = ["nginx", "varnish"]


@pytest.fixture(scope="module", params=KINDS)
def nodes(request, origin):
    with caches(request.param, origin, agent={"peer_timeout": "30s"}) as nodes:
        wait_for_peers(nodes)
        yield nodes


def through_b(nodes, query=""):
    target, key = fresh(query)
    nodes[0].cache.route(Routes({key: ["b"]}))
    return target, key


@pytest.mark.parametrize("next_of", ["bca", "baa", "bcb"])
def test_plans_that_point_in_a_circle_end_at_the_origin(nodes, origin, next_of):
    target, key = fresh()
    for node, peer in zip(nodes, next_of, strict=True):
        node.cache.route(Routes({key: [peer]}, owners={slot_of(key): peer}))
    assert nodes[0].get(target).body == body_of(target)
    assert origin.count(target) == 1
    assert holds(nodes[2], key) == (next_of[1] == "c")


@pytest.mark.parametrize(
    ("home_of", "most_fetches"), [("cc-", 1), ("bc-", 1), ("bca", 3), ("ba-", 3)]
)
def test_users_at_every_node_share_a_homes_fetch_and_homes_in_a_circle_do_not_wait_on_each_other(
    nodes, origin, home_of, most_fetches
):
    target, key = fresh("?delay=0.3")
    for node, home in zip(nodes, home_of, strict=True):
        node.cache.route(Routes() if home == "-" else homed(key, home))
    began = time.monotonic()
    with ThreadPoolExecutor(9) as pool:
        bodies = list(pool.map(lambda node: node.get(target).body, nodes * 3))
    assert bodies == [body_of(target)] * 9
    assert time.monotonic() - began < 25  # a wait in a circle would last for peer_timeout
    assert origin.count(target) <= most_fetches
    for node in nodes:
        node.cache.route(Routes())


def test_a_path_too_long_to_find_a_family_for_is_served(nodes):
    target, key = fresh(f"/{'a.' * 1200}/{'b' * 2400}/{'c' * 2400}.zip")
    nodes[0].cache.route(homed(key, "b", families={"*.tgz": 0}))
    assert nodes[0].get(target).body == body_of(target)


def test_a_range_through_a_peer_is_the_origins_and_the_whole_object_is_kept(nodes, origin):
    target, _ = through_b(nodes, "?size=300000")
    part = nodes[0].get(target, {"Range": "bytes=1000-1999"})
    assert (part.status, part.body) == (206, body_of(target)[1000:2000])
    assert [node.get(target).body for node in nodes[:2]] == [body_of(target)] * 2
    assert origin.count(target) == 1


def test_each_variant_keeps_its_own_body(nodes, origin):
    target, _ = through_b(nodes, "?Vary=X-Flavour")
    for node, flavour in itertools.product(nodes[:2], "xyxy"):
        assert node.get(target, {"X-Flavour": flavour}).body == body_of(target, flavour)
    assert origin.count(target) == 2


def test_every_line_of_vary_counts(nodes):
    target, _ = through_b(nodes, "?Vary=X-Flavour&Vary=Accept-Language")
    for node, flavour in itertools.product(nodes[:2], "xy"):
        assert node.get(target, {"X-Flavour": flavour}).body == body_of(target, flavour)


@pytest.mark.parametrize(
    ("query", "status", "headers"),
    [
        ("size=300000&chunked=1&Content-Type=a/b", 200, {"Content-Type": ["a/b"]}),
        ("size=0&Link=a&Link=b", 200, {"Link": ["a", "b"], "Content-Type": None}),
        ("size=0&status=204", 204, {}),
        ("status=302&Location=/there", 302, {"Location": ["/there"]}),
        ("status=404&Under_Score=1", 404, {"Under_Score": ["1"]}),
        ("X-Accel-Redirect=/other", 200, {}),
    ],
)
def test_a_response_through_a_peer_is_as_the_origin_sent_it(nodes, origin, query, status, headers):
    target, key = through_b(nodes, f"?{query}")
    response = nodes[0].get(target)
    assert (response.status, response.body) == (status, body_of(target))
    assert {name: response.headers.get_all(name) for name in headers} == headers
    assert origin.count(target) == 1
    assert status != 200 or holds(nodes[1], key)


def test_the_body_of_a_get_is_not_taken_for_a_request_to_the_peer(nodes, origin):
    (inner, _), (target, _) = fresh(), through_b(nodes)
    body = f"GET {inner} HTTP/1.1\r\nHost: {HOST}\r\n\r\n".encode()
    assert nodes[0].get(target, body=body).body == body_of(target)
    target, _ = through_b(nodes)
    assert nodes[0].get(target).body == body_of(target)
    assert origin.count(inner) == 0


@pytest.mark.parametrize(
    "query", ["Cache-Control=private,max-age=60", "Cache-Control=no-store", "Set-Cookie=id"]
)
def test_a_private_response_is_never_shared(nodes, query):
    target, _ = through_b(nodes, f"?{query}")
    for node, user in zip([*nodes[:2], *nodes[:2]], "wxyz", strict=True):
        assert node.get(target, {"X-Flavour": user}).body == body_of(target, user)


@pytest.mark.parametrize("header", ["Authorization", "Cookie"])
def test_a_request_with_credentials_goes_to_the_origin_alone(nodes, header):
    target, key = through_b(nodes)
    assert nodes[0].get(target, {header: "secret"}).body == body_of(target, "secret")
    assert not any(holds(node, key) for node in nodes)
    assert nodes[0].get(target).body == body_of(target)


def test_a_post_reaches_the_origin_once_and_no_header_of_the_fleets_leaks(nodes, origin):
    target, _ = through_b(nodes, "?Vary=X-Flavour")
    responses = nodes[0].get(target, method="POST", body=b"x" * 100), nodes[0].get(target)
    asked = [each for each in origin.asked if each.target == target]
    assert [each.method for each in asked] == ["POST", "GET"]
    names = [name for each in (*asked, *responses) for name in each.headers]
    assert not [name for name in names if "restock" in name.lower()]


def test_a_copy_from_a_peer_expires_when_the_peers_does(nodes, origin):
    target, key = through_b(nodes, "?Cache-Control=max-age=1000&Age=996")
    nodes[1].get(target)
    began = time.monotonic()
    wait_until(lambda: time.monotonic() - began > 3, "the peer's copy to age")
    nodes[0].get(target)
    if origin.count(target) == 1:  # else the machine stalled, and both copies are new
        wait_until(lambda: time.monotonic() - began > 6.5, "the lifetime, and nginx's rounding")
        assert not holds(nodes[0], key)
    wait_until(lambda: nodes[0].get(target) and origin.count(target) > 1, "a new fetch")


def test_a_body_that_is_on_its_way_from_a_peer_does_not_outlive_a_purge(nodes, origin):
    (a, b, _), (target, key) = nodes, through_b(nodes, "?size=2000000&held_up=1")
    origin.go_on.clear()
    with ThreadPoolExecutor() as pool:
        download = pool.submit(a.get, target)
        wait_until(lambda: origin.count(target), "the fetch to start")
        if a.kind == "nginx":  # as it has by the time of the agent's second purge
            wait_until(lambda: any(a.site.folder.glob("cache/*/*/*.*")), "the body to arrive")
        done = a.cache.purge([key])
        origin.go_on.set()
        assert download.result().body == body_of(target)
    wait_until(lambda: done or a.cache.purge([key]), "the purge")
    assert (holds(a, key), holds(b, key)) == (False, True)


@pytest.mark.parametrize("length", [3600, 7000])
def test_a_long_url_is_served_through_a_peer(nodes, origin, length):
    target, _ = through_b(nodes, f"?Link={'a' * 500}&x={'a' * (length - 500)}")
    assert [node.get(target).body for node in nodes[:2]] == [body_of(target)] * 2
    assert origin.count(target) == 1


def test_a_request_that_names_no_host_is_served(nodes):
    with socket.create_connection(("127.0.0.1", nodes[0].port), 60) as connection:
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        assert connection.makefile("rb").read().endswith(body_of("/health"))


def test_users_and_peers_cannot_evict_and_strangers_cannot_use_the_peer_listener(nodes):
    a, (target, key) = nodes[0], fresh()
    a.get(target)
    assert a.get(target, {"X-Restock-Do": "evict"}).body == body_of(target)
    assert fetch(a.site.node.port, target, {"X-Restock-Do": "evict"}).status == 503
    assert holds(a, key)
    ping = {"X-Restock-Hop": "ping", "X-Restock-Version": "2"}
    assert fetch(a.site.node.port, "/", ping).status == 204
    try:
        status = fetch(a.site.node.port, "/", ping, source="127.0.0.9").status
    except (http.client.HTTPException, ConnectionError):
        status = None
    assert status in (None, 503)


def test_a_user_who_sends_the_fleets_headers_is_served_as_any_other(nodes, origin):
    names = ["Hop", "Peer", "Again", "Tried", "Fill", "Stale", "Url", "Key", "Asked", "Ban"]
    target, _ = through_b(nodes, "?status=404")
    response = nodes[0].get(target, {f"X-Restock-{name}": "1" for name in names})
    assert (response.status, response.body, origin.count(target)) == (404, body_of(target), 1)


def test_no_request_fails_while_the_routes_change(nodes):
    targets, chance = [fresh()[0] for _ in range(50)], random.Random(0)
    keys = [HOST + target for target in targets]
    with Load(nodes, lambda: random.choice(targets)) as load:
        for node in nodes * 5:
            peers = [peer.name for peer in node.site.peers]
            node.cache.route(Routes({key: [chance.choice(peers)] for key in keys}))
            node.cache.evict(keys)
            load.more(20)


@pytest.mark.parametrize("kind", KINDS)
def test_a_peer_that_freezes_or_dies_costs_a_wait_and_no_error(kind, origin):
    with caches(kind, origin, agent={"peer_timeout": "1s"}) as (a, b, _):
        wait_for_peers([a, b])
        owners, homes = (dict.fromkeys(range(first, 1024, 2), "b") for first in (0, 1))
        a.cache.route(Routes(owners=owners, classes=(ClassRoute(homes="0"),), homes={"0": homes}))
        a.cache.served()
        with Load([a], lambda: fresh()[0]) as load:
            load.more()
            b.signal(signal.SIGSTOP)
            began = time.monotonic()
            assert a.get(fresh()[0]).status == 200
            assert time.monotonic() - began < 30  # without the limit it would be a minute
            load.more()
            b.stop()
            load.more()
            blamed = b.site.node.tag
            wait_until(lambda: blamed in [each.source for each in a.cache.served()], "the blame")


@pytest.mark.parametrize("kind", KINDS)
def test_the_lines_in_the_docs_make_an_existing_configuration_follow_routes(kind, origin):
    manual = (Path(__file__).parents[3] / "docs" / "own-configuration.md").read_text()
    lines = re.search(rf"```{kind.replace('varnish', 'vcl')}\n(.*?)```", manual, re.DOTALL)[1]
    fleet = caches(kind, origin, agent={"peer_timeout": "30s"})
    a = fleet.nodes[0]
    included = a.folder / "included"
    included.write_text(a.cache.config(whole=False))
    lines = re.sub(r"/etc/\w+/restock\.\w+", str(included), textwrap.dedent(lines))
    lines = lines.replace("/var/lib/restock", str(a.folder))
    lines = lines.replace("listen 80", f"listen 127.0.0.1:{a.port}")
    lines = lines.replace("origin.example.org", origin.url.removeprefix("http://"))
    if kind == "nginx":
        lines = a.config.read_text().partition("# restock's part")[0] + lines + "}"
    a.config.write_text(lines)
    with fleet as nodes:
        wait_for_peers(nodes[:2])
        target, _ = through_b(nodes)
        assert [node.get(target).body for node in nodes[:2]] == [body_of(target)] * 2
        assert origin.count(target) == 1

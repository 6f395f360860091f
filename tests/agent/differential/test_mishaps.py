"""Origins and peers that stall or break off, and rules that keep a peer from helping."""

import http.client
import signal
import time
from contextlib import suppress

import pytest

from devtools.caches import HOST, fetch
from devtools.waiting import wait_until
from tests.agent.differential.setups import DAY, Setup, case
from tests.agent.differential.twins import fresh, twins_of

RULES = """
    proxy_read_timeout 3s;
    location / { CACHED }
    location /head/ { CACHED proxy_cache_convert_head off; }
    location /inside/ { CACHED proxy_cache_bypass $inside; }
    location /sticky/ { CACHED(both) }
    location /signed/ { CACHED proxy_set_header Authorization "Bearer origin"; }
    location /behind/ { CACHED proxy_cache_use_stale updating; proxy_cache_background_update on; }
"""
ROUTES = pytest.mark.parametrize("routes", [{}, {"a": "b", "c": "b"}], ids=["direct", "by a peer"])


@pytest.fixture(scope="module")
def twins():
    with twins_of("nginx", Setup(RULES, around="geo $inside { 127.0.0.1 1; }")) as twins:
        yield twins


def from_address(twins, target, address):
    responses = [
        fetch(side.nodes["a"].port, target, source=address) for side in (twins.stock, twins.fleet)
    ]
    assert len({(response.status, response.body) for response in responses}) == 1
    return responses[0].body


@ROUTES
def test_a_body_that_the_origin_cuts_short_is_not_kept(twins, routes):
    twins.route(**routes)
    target, _ = fresh(case(DAY, cut_once=1))
    for side in (twins.stock, twins.fleet):
        with suppress(http.client.HTTPException, ConnectionError):
            side.get("a", target)
    assert twins.same("a", target)[3].startswith(b"<p> origin")


@ROUTES
def test_one_request_that_stalls_at_the_origin_holds_up_no_later_one(twins, routes):
    twins.route(**routes)
    target, _ = fresh(case(DAY, stall_once=1))
    assert [twins.same(name, target)[0] for name in "aac"] == [504, 200, 200]


@pytest.mark.parametrize("path", ["/head/", "/inside/"])
def test_a_peer_whose_own_server_will_not_fetch_for_it_declines_at_once(twins, path):
    twins.route(a="b")
    assert from_address(twins, fresh(case(DAY, path=path))[0], "127.0.0.9").startswith(b"<p>")


def test_an_upstream_that_hashes_the_users_address_sees_that_address(twins):
    twins.route(a="b")
    bodies = [from_address(twins, "/sticky/", f"127.0.{subnet}.1") for subnet in range(8)]
    assert {body.split()[1] for body in bodies} == {b"origin", b"other"}


def test_the_operators_secret_for_the_origin_reaches_no_peer_and_fills_still_work(twins):
    twins.route(a="b")
    (target, _), nodes = fresh(case(DAY, path="/signed/")), twins.fleet.nodes
    assert nodes["a"].cache.fill(HOST + target)
    assert not nodes["b"].cache.held([HOST + target])


@pytest.mark.parametrize("order", ["abc", "bac"])
def test_a_background_update_is_fetched_once_for_the_fleet(twins, order):
    twins.route(a="b", c="b")
    target, word = fresh(case("Cache-Control: max-age=3", path="/behind/", delay=0.3))
    for name in "acb":
        twins.same(name, target)
    nodes, began = twins.fleet.nodes.values(), time.monotonic()
    wait_until(lambda: time.monotonic() - began > 4.1, "the copies to expire")
    for name in order:
        assert twins.fleet.get(name, target).status == 200
    wait_until(lambda: all(node.cache.held([HOST + target]) for node in nodes), "the update")
    assert len(twins.fleet.asked(word)) == 2


def test_a_frozen_peer_is_given_up_within_the_locations_time_out(twins):
    twins.route(a="b")
    twins.fleet.nodes["b"].signal(signal.SIGSTOP)
    try:
        assert twins.same("a", fresh(case(DAY))[0])[0] == 200
    finally:
        twins.fleet.nodes["b"].signal(signal.SIGCONT)


def test_varnish_fills_nothing_where_the_listener_decides_what_a_user_gets():
    rules = "sub vcl_recv { set req.http.X-Device = std.port(server.ip); }"
    with twins_of("varnish", Setup(rules), sharing=False) as twins:
        (target, word), cache = fresh(case(DAY)), twins.fleet.nodes["a"].cache
        assert (cache.fill(HOST + target), twins.fleet.asked(word)) == (None, [])
        assert "nothing is filled" in str(cache.advice())


def test_varnish_serves_requests_and_responses_with_as_many_headers_as_stock_takes():
    with twins_of("varnish", Setup("")) as twins:
        twins.route(a="b", b="c")
        target, word = fresh(case(DAY, *(f"X-{number}: 1" for number in range(48))))
        assert twins.same("a", target, {f"X-{number}": "1" for number in range(52)})[0] == 200
        assert len(twins.fleet.asked(word)) == 1

"""A peer that goes in the middle of a body."""

import http.client
import socketserver
import threading

import pytest

from restock.agent.orders import Routes
from tests.agent.fleets import caches, fresh, holds
from tests.servers.origin import body_of, chunked
from tests.support import wait_until


class Dying(socketserver.StreamRequestHandler):
    """Sends half of the body. The query may ask it to `freeze`, or to have a `stale` edition."""

    def handle(self):
        target = self.rfile.readline().decode().split()[1]
        while self.rfile.readline().strip():
            pass
        self.server.asked.append(target)
        body = body_of(target, "old" * ("stale" in target))
        framing = b"Content-Length: %d" % len(body)
        if "chunked" in target:
            body, framing = chunked(body), b"Transfer-Encoding: chunked"
        self.wfile.write(b"HTTP/1.1 200 OK\r\n%s\r\n\r\n%s" % (framing, body[: len(body) // 2]))
        if "freeze" in target:
            self.rfile.read()


@pytest.fixture(scope="module", params=["nginx", "varnish"])
def cut(request, origin):
    """Fetches through the peer. Returns the node, the target, and the body unless it was cut."""
    fleet = caches(request.param, origin, agent={"peer_timeout": "0.5s", "peer_buffer": "4MB"})
    a, b, _ = fleet.nodes
    fleet.nodes = [a]

    def attempt(query):
        target, _ = fresh(query)
        try:
            body = a.get(target).body
        except http.client.IncompleteRead:
            body = None
        return target in peer.asked and (a, target, body)

    with socketserver.ThreadingTCPServer(("127.0.0.1", b.site.node.port), Dying) as peer, fleet:
        peer.asked = []
        threading.Thread(target=peer.serve_forever, args=(0.05,), daemon=True).start()
        a.cache.route(Routes(owners=dict.fromkeys(range(1024), "b")))
        yield lambda query: wait_until(lambda: attempt(query), "a request to reach the peer")
        peer.shutdown()


@pytest.mark.parametrize("query", ["size=1", "size=3000000", "size=99999&chunked=1", "freeze=1"])
def test_the_origin_completes_the_response(cut, query):
    node, target, body = cut(f"?{query}")
    assert body == body_of(target)
    assert holds(node, f"cdn.test{target}")


@pytest.mark.parametrize(
    ("query", "cut_by"),
    [("size=5000000", "varnish"), ("stale=1", "nginx"), ("stale=1&chunked=1", "nginx")],
)
def test_a_response_that_cannot_be_completed_is_cut_and_never_spliced_or_kept(cut, query, cut_by):
    node, target, body = cut(f"?{query}")
    assert body == (None if node.kind == cut_by else body_of(target))
    assert holds(node, f"cdn.test{target}") == (body is not None)

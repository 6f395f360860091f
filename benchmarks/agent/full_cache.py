"""What a real agent costs beside a cache that holds 100,000 pins: idle, in a purge, and per hit.

python -m benchmarks.agent.full_cache [nginx|varnish]
"""

import http.client
import socket
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path

from msgspec.json import encode

from benchmarks.agent.following import CONNECTIONS, TARGET, burst, cpu_seconds
from benchmarks.fleet import wait_for
from devtools.caches import HOST, Caches
from devtools.kafka import Broker
from devtools.origin import Origin, body_of
from devtools.plain import events
from restock.agent.purging import purge
from restock.consumers.nodes import HeartbeatReader
from restock.model.records.published import ROUND_KEY, Placement, Round, placement_key
from restock.producers.topics import ensure_topics
from restock.producers.writer import Writer

PINS = 100_000
CAPACITY = 2 * 10**9
IDLE_SECONDS = 60
HITS_A_SECOND, HIT_SECONDS = 4000, 30


def publish_pins(kafka):
    ensure_topics(kafka)
    with closing(Writer(kafka)) as writer:
        for number in range(PINS):
            pin = Placement("a", f"{HOST}/{number}", 100, 1, "demand", False, False)
            writer.send("placements", encode(pin), placement_key("a", pin.key))
        writer.flush()
        ends = writer.ends("placements")
        whole = Round(1, 0, "round", "direct", "lru", None, 0, [], {"a": CAPACITY}, ends)
        writer.send("routes", encode(whole), ROUND_KEY)
        writer.flush()


def request_all(node):
    def request(numbers):
        with closing(http.client.HTTPConnection("127.0.0.1", node.port, 60)) as connection:
            for number in numbers:
                connection.request("GET", f"/{number}", headers={"Host": HOST})
                connection.getresponse().read()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(request, [range(start, PINS, 4) for start in range(4)]))


def agent_seconds(node):
    """With `varnishncsa`, and the other programs that the agent has run and waited for."""
    fields = Path(f"/proc/{node.agent.pid}/stat").read_text().rpartition(")")[2].split()
    return cpu_seconds(node.agent) + (int(fields[13]) + int(fields[14])) / 100


def spent_during(node, work):
    """The CPU seconds of the agent and of the server."""
    before = agent_seconds(node), cpu_seconds(node.server)
    work()
    return agent_seconds(node) - before[0], cpu_seconds(node.server) - before[1]


def send_hits(node):
    ending = body_of(TARGET)[-16:]
    with ExitStack() as stack:
        began = time.monotonic()
        for number in range(HITS_A_SECOND * HIT_SECONDS // CONNECTIONS):
            if not number % 500:  # before nginx closes them
                stack.close()
                connections = [
                    stack.enter_context(socket.create_connection(("127.0.0.1", node.port)))
                    for _ in range(CONNECTIONS)
                ]
            burst(connections, ending)
            time.sleep(max(began + number * CONNECTIONS / HITS_A_SECOND - time.monotonic(), 0))


def time_a_purge(node):
    """From the order to the copy's removal. The confirmation waits `peer_timeout` on purpose."""
    began = time.monotonic()
    purge(node.settings, [f"{HOST}/7"], wait=0)
    wait_for(lambda: not node.cache.held([f"{HOST}/7"]), "the purge")
    return time.monotonic() - began


def main(kind="nginx"):
    with ExitStack() as stack:
        broker = stack.enter_context(
            Broker(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        )
        settings = {
            "fleet": {"nodes": {"a": {}}, "capacity": CAPACITY},
            "kafka": {"bootstrap": broker.bootstrap},
        }
        (node,) = stack.enter_context(Caches(kind, stack.enter_context(Origin()), settings))
        kafka = node.settings.kafka
        publish_pins(kafka)
        request_all(node)
        beats = stack.enter_context(closing(HeartbeatReader(kafka)))
        began = time.monotonic()
        node.start_agent()
        wait_for(lambda: (beat := beats.latest().get("a")) and beat.filled, "the pins")
        print(f"Found {beats.latest()['a'].held_pins:,} pins in {time.monotonic() - began:.0f} s")
        wait_for(lambda: node.cache.purge([f"{HOST}/none"]), "this script's own view of the cache")
        time.sleep(40)  # nginx's files count as found after 30 s

        idle, server = spent_during(node, lambda: time.sleep(IDLE_SECONDS))
        print(
            f"Idle: agent {idle / IDLE_SECONDS:.1%} of a core, {kind} {server / IDLE_SECONDS:.1%}"
        )

        since = time.time()
        print(f"One purge: the copy was gone after {time_a_purge(node):.2f} s")
        wait_for(lambda: beats.latest()["a"].purged, "the confirmation")
        times = [beat["time"] for beat in events(kafka, "nodes") if beat["time"] > since - 6]
        print(
            f"The longest wait between heartbeats: {max(b - a for a, b in pairwise(times)):.2f} s"
        )

        node.get(TARGET)
        busy, server = spent_during(node, lambda: send_hits(node))
        hits = HITS_A_SECOND * HIT_SECONDS
        extra = busy - idle * HIT_SECONDS / IDLE_SECONDS
        print(
            f"At {HITS_A_SECOND:,} hits a second, a hit takes {1e6 * extra / hits:.1f} µs of the "
            f"agent and {1e6 * server / hits:.1f} µs of {kind}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

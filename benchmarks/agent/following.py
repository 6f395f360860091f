"""How long a large plan takes to apply, and what following one adds to the cost of a hit.

python -m benchmarks.agent [nginx|varnish]
"""

import random
import re
import socket
import statistics
import time
from contextlib import ExitStack, closing
from pathlib import Path

from devtools.caches import HOST, Caches
from devtools.origin import Origin, body_of
from restock.agent.caches import CACHES
from restock.agent.node_plan import node_plan_for
from restock.agent.reconcile.desired import DesiredState
from restock.agent.reconcile.reconciler import Reconciler
from restock.consumers.plans import Plan
from restock.model.records.published import Placement, Round

KEYS = 100_000
NODES = "abcde"
CONNECTIONS, BURSTS, TURNS = 16, 25, 250
TARGET = "/hit?size=10000"
REQUEST = f"GET {TARGET} HTTP/1.1\r\nHost: {HOST}\r\nUser-Agent: benchmark\r\n\r\n".encode()


def apply_pins(site, kind, holders, keys=range(KEYS)):
    """From a plan that has been read to pins and routes in force. Fills come later."""
    chance = random.Random(0)
    pins = (
        Placement(node, f"{HOST}/{key}", 1000, 1, "demand", False, False)
        for key in keys
        for node in (chance.sample(NODES[1:], holders) or "a")
    )
    whole = Round(1, 0, "round", "direct", "lru", None, 0, [], dict.fromkeys(NODES, 10**9), {})
    plan = Plan(whole, dict(enumerate(pins)))
    with closing(CACHES[kind](site)) as cache:
        reconciler = Reconciler(site, cache)
        began, cpu = time.perf_counter(), time.process_time()
        reconciler.step(DesiredState(node_plan_for(site, plan, NODES)), time.monotonic())
        took = f"{time.process_time() - cpu:.2f} s of CPU, {time.perf_counter() - began:.2f} s"
    assert reconciler.trouble is None, reconciler.trouble
    return took


def make_plain(node, origin):
    """The same store with nothing of restock's, and for nginx its usual access log."""
    text, address = node.config.read_text(), origin.url.removeprefix("http://")
    if node.kind == "varnish":
        node.config.write_text(f'vcl 4.1; backend origin {{ .host = "{address}"; }}')
        return
    start = re.sub(r"load_module.*", "", text.partition("log_format")[0])
    users = re.sub(r".*X-Restock.*\n", "", text.partition("# Users.")[2])
    users = users.replace("$restock_zone", "restock").replace("restock_router", address)
    node.config.write_text(start + users.replace("log restock", "log combined"))


def cpu_seconds(process):
    """Of a server's master and its workers, from Linux's clock for each process."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return sum(time.clock_gettime(~int(pid) << 3 | 2) for pid in [process.pid, *children])


def burst(connections, ending):
    for connection in connections:
        connection.sendall(REQUEST)
    for connection in connections:
        answer = b""
        while not answer.endswith(ending):
            answer += (piece := connection.recv(65536))
            assert piece


def microseconds_a_hit(nodes):
    """The servers take turns of about a millisecond, so other work slows them all alike."""
    ending, chance = body_of(TARGET)[-16:], random.Random(0)
    with ExitStack() as stack:
        clients = [
            [
                stack.enter_context(socket.create_connection(("127.0.0.1", node.port)))
                for _ in range(CONNECTIONS)
            ]
            for node in nodes
        ]
        for connections in clients:
            burst(connections, ending)  # so that accepting them is not counted
        before = [cpu_seconds(node.server) for node in nodes]
        for _ in range(BURSTS):
            for connections in chance.sample(clients, len(clients)):
                burst(connections, ending)
        spent = [cpu_seconds(node.server) - was for node, was in zip(nodes, before, strict=True)]
    return [1e6 * seconds / (BURSTS * CONNECTIONS) for seconds in spent]


def against(costs, plain):
    """The median turn, since a stall of the whole machine is charged to whichever server ran."""
    extra = sorted(cost / base - 1 for cost, base in zip(costs, plain, strict=True))
    low = TURNS // 2 - round(0.98 * TURNS**0.5) - 1  # the sign test's interval
    return (
        f"{statistics.median(costs):.1f} µs, {statistics.median(extra):+.1%} "
        f"(95% interval {extra[low]:+.1%} to {extra[-low - 1]:+.1%})"
    )


def main(kind="nginx"):
    settings = {"fleet": {"nodes": {name: {} for name in NODES}, "capacity": "1GB"}}
    with Origin() as origin:
        fleet = Caches(kind, origin, settings)
        del fleet.nodes[3:]
        for node in fleet.nodes[1:]:
            make_plain(node, origin)
        with fleet as nodes:
            site = nodes[0].site
            print(f"{KEYS:,} keys pinned here: {apply_pins(site, kind, 0)}")
            print(f"At two peers each: {apply_pins(site, kind, 2)}")
            others = [*range(KEYS - 1000), *range(KEYS, KEYS + 1000)]
            print(f"Then 1,000 of those replaced: {apply_pins(site, kind, 2, others)}")
            for node in nodes:
                node.get(TARGET)
            turns = [microseconds_a_hit(nodes) for _ in range(TURNS)]
    routed, plain, control = zip(*turns, strict=True)
    print(f"The server's CPU for a 10 kB hit, plain: {statistics.median(plain):.1f} µs")
    print(f"Another plain one, as a control: {against(control, plain)}")
    print(f"With restock and those routes: {against(routed, plain)}")

"""How long a large plan takes to apply, and what following one adds to the cost of a hit.

python -m benchmarks.agent [nginx|varnish]      # needs wrk
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from restock.agent.caches import CACHES
from restock.agent.orders import orders_for
from restock.agent.reconciler import Desired, Reconciler
from restock.consumers.plans import Plan
from restock.model.published import Placement, Round
from tests.servers.caches import HOST, Caches
from tests.servers.origin import Origin

KEYS = 100_000
TURNS = 15
FLEET = {"nodes": {"a": {}, "b": {}}, "capacity": "1GB"}


def apply_pins(node, holder, routes_dir=None):
    """From a plan that has been read to pins and routes in force. Fills come later."""
    pins = (Placement(holder, f"{HOST}/{n}", 1000, 1, "demand", False, False) for n in range(KEYS))
    whole = Round(1, 0, "round", "direct", "lru", None, 0, [], dict.fromkeys("ab", 10**9), {})
    site = replace(node.site, agent=node.site.agent.model_copy(update={"routes_dir": routes_dir}))
    plan, cache = Plan(whole, dict(enumerate(pins))), CACHES[node.kind](site)
    reconciler = Reconciler(site, cache)
    began, cpu = time.perf_counter(), time.process_time()
    reconciler.step(Desired(orders_for(node.site, plan, ["b"])), time.monotonic())
    took = f"{time.perf_counter() - began:.2f} s ({time.process_time() - cpu:.2f} s of CPU)"
    cache.close()
    assert reconciler.trouble is None
    return took


def make_plain(node, origin):
    """The same cache and access log, with no routing."""
    text, address = node.config.read_text(), origin.url.removeprefix("http://")
    if node.kind == "varnish":
        node.config.write_text(f'vcl 4.1; backend origin {{ .host = "{address}"; }}')
        return
    users = text.partition("# Users.")[2].replace("$restock_zone", "restock")
    users = re.sub(r".*(X-Restock|Forwarded).*\n", "", users).replace("restock_router", address)
    start = text.partition("map $server_port")[0].replace("$restock_role", "user")
    node.config.write_text(start + users)


def cpu_seconds(process):
    """Of a server's master and its workers."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    stats = (Path(f"/proc/{pid}/stat").read_text() for pid in [process.pid, *children])
    ticks = sum(int(n) for stat in stats for n in stat.rpartition(")")[2].split()[11:13])
    return ticks / os.sysconf("SC_CLK_TCK")


def microseconds_a_hit(node):
    target = "/hit?size=10000"
    node.get(target)
    before = cpu_seconds(node.server)
    command = [
        "wrk",
        "-t1",
        "-c16",
        "-d1s",
        f"-HHost: {HOST}",
        f"http://127.0.0.1:{node.port}{target}",
    ]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in report
    return 1e6 * (cpu_seconds(node.server) - before) / int(re.search(r"(\d+) requests", report)[1])


def main(kind="nginx"):
    with Origin() as origin:
        fleet = Caches(kind, origin, {"fleet": FLEET})
        make_plain(fleet.nodes[1], origin)
        with fleet as (routed, plain):
            print(f"{KEYS:,} pins of its own: {apply_pins(routed, 'a')}")
            print(f"{KEYS:,} pins at a peer: {apply_pins(routed, 'b')}")
            with tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
                print(f"The same, with routes on a tmpfs: {apply_pins(routed, 'b', Path(memory))}")
            turns = [(microseconds_a_hit(plain), microseconds_a_hit(routed)) for _ in range(TURNS)]
    without, within = map(statistics.median, zip(*turns, strict=True))
    extra = sorted(routed / plain - 1 for plain, routed in turns)
    print(
        f"The server's CPU for a 10 kB hit: {without:.1f} µs plain, {within:.1f} µs with routes; "
        f"{statistics.median(extra):+.1%} (from {extra[0]:+.0%} to {extra[-1]:+.0%})"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])

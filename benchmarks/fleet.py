"""Five real caches on loopback, sent one workload with plain LRU and then with restock.

Both runs use the same servers, agents and capacity, and the first has no controller. Results are
counted at the origin. The workload is generated unless `--log` names one. A log's five busiest
nodes are kept, with its sizes and time scaled down and the policy's durations to match.
"""

import argparse
import http.client
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event
from urllib.request import ProxyHandler, build_opener

import numpy as np
import polars as pl

import restock
from restock.consumers.nodes import HeartbeatReader
from restock.producers.topics import ensure_topics
from tests.servers.caches import HOST, Caches, program, spare_port
from tests.servers.kafka import Broker, Unavailable
from tests.servers.origin import Origin, body_of

NODES = 5
RATE = 250
"""Requests a second, on average."""
MEAN_BYTES = 6000
CAPACITY = 0.05
"""Of the total size of the objects, at each node."""
LATENCY_MS = 25
"""What the planner is told of every pair. The origin is then taken to be 100 ms from each."""
WARMUP = 0.2
WINDOW = 0.25
CLIENTS = 8


def generated(count):
    """Six hours of Zipf demand for 5,000 objects."""
    random = np.random.default_rng(0)
    weights = np.arange(1, 5001) ** -0.9
    ranks = random.choice(len(weights), count, p=weights / weights.sum())
    return pl.DataFrame(
        {
            "time": np.sort(random.uniform(0, 6 * 3600, count)),
            "node": random.choice(["ams", "cdg", "fra", "lhr", "mad"], count),
            "key": ranks.astype(str),
            "size": random.lognormal(13, 1, len(weights))[ranks].astype(int),
        }
    )


def sliced(path, count):
    with restock.read_logs([path], restock.Settings().logs) as log:
        nodes = sorted(log.nodes, key=log.nodes.get, reverse=True)[:NODES]
        frames = []
        for frame in log.frames():
            frames.append(frame.filter(pl.col("node").is_in(nodes)))
            if sum(map(len, frames)) >= count:
                break
    return pl.concat(frames).head(count)


def scaled(requests):
    """The requests as they will be sent, and how many times faster that is."""
    span = requests["time"].max() - requests["time"].min()
    speed = max(span, 1) / (len(requests) / RATE)
    size = pl.col("size").max().over("key") * MEAN_BYTES / max(requests["size"].mean(), MEAN_BYTES)
    requests = requests.select(
        ((pl.col("time") - pl.col("time").min()) / speed),
        "node",
        size.ceil().clip(1).cast(pl.Int64),
        pl.col("key").rank("dense"),
    )
    return requests.with_columns(key=pl.format(HOST + "/{}?size={}", "key", "size")), speed


def settings_for(requests, speed, geography):
    capacity = int(CAPACITY * requests.unique("key")["size"].sum())
    return {
        "fleet": {
            "nodes": {name: {} for name in requests["node"].unique()},
            "capacity": capacity,
            "latency_ms": None if geography else LATENCY_MS,
        },
        "policy": {"round": max(3600 / speed, 4 * WINDOW), "half_life": 2 * 86400 / speed},
        "stream": {"window": WINDOW, "lateness": 0.4},
        "agent": {"heartbeat": 2},
    }


def predicted(requests, settings, folder):
    requests.write_parquet(folder / "requests.parquet")
    settings = restock.Settings.model_validate(settings)
    with restock.read_logs([str(folder / "requests.parquet")], settings.logs) as log:
        return restock.compare(log, settings, ["auto", "edge-lru"], warmup=WARMUP).figures()


def send(requests, nodes):
    """Returns how many failed. Each carries its number, which reaches the origin on a miss."""
    ports = {node.name: node.port for node in nodes}
    rows, began, stop = iter(list(enumerate(requests.iter_rows(named=True)))), time.time(), Event()

    def client():
        failed = 0
        links = {name: http.client.HTTPConnection("127.0.0.1", ports[name], 60) for name in ports}
        for number, row in rows:
            if stop.wait(began + row["time"] - time.time()):
                break
            target, link = row["key"].removeprefix(HOST), links[row["node"]]
            if time.time() - getattr(link, "used", 0) > 2:  # before the server closes it
                link.close()
            try:
                link.request("GET", target, headers={"Host": HOST, "X-Number": number})
                failed += link.getresponse().read() != body_of(target)
                link.used = time.time()
            except (OSError, http.client.HTTPException):
                failed, link.used = failed + 1, 0
        return failed

    with ThreadPoolExecutor(CLIENTS) as pool:
        try:
            return sum(done.result() for done in [pool.submit(client) for _ in range(CLIENTS)])
        finally:
            stop.set()


def wait_for(condition, what):
    deadline = time.monotonic() + 300
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"{what} did not start.")
        time.sleep(0.2)


def start_controller(stack, node):
    address = f"127.0.0.1:{spare_port()}"
    command = [sys.executable, "-m", "restock", "run", "-c", node.file]
    log = stack.enter_context((node.folder / "controller.log").open("w"))
    process = subprocess.Popen([*command, f"--set=http.listen={address}"], stdout=log, stderr=log)
    stack.enter_context(process)
    stack.callback(process.kill)

    def ready():
        if process.poll() is not None:
            sys.exit(node.log("controller.log"))
        try:
            return build_opener(ProxyHandler({})).open(f"http://{address}/readyz", timeout=5)
        except OSError:
            return None

    wait_for(ready, "The controller")


def measured(kind, requests, settings, controlled):
    with ExitStack() as stack:
        origin = stack.enter_context(Origin())
        nodes = stack.enter_context(Caches(kind, origin, settings))
        kafka = nodes[0].settings.kafka
        ensure_topics(kafka)
        for node in nodes:
            node.start_agent()
        with closing(HeartbeatReader(kafka)) as beats:
            wait_for(lambda: len(beats.latest()) == len(nodes), "An agent")
        if controlled:
            start_controller(stack, nodes[0])
        failed = send(requests, nodes)
    warm = int(WARMUP * len(requests))
    numbers = [int(asked.headers.get("X-Number", -1)) for asked in origin.asked]
    first = next((at for at, number in enumerate(numbers) if number >= warm), len(numbers))
    sent = sum(asked.sent for asked in origin.asked[first:])  # fills too
    return 1 - len({n for n in numbers if n >= warm}) / (len(requests) - warm), sent, failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", choices=["nginx", "varnish"], default="nginx")
    parser.add_argument("--log")
    parser.add_argument("--requests", type=int, default=20_000)
    parser.add_argument("--geography", action="store_true", help="infer latencies from the names")
    given = parser.parse_args()
    program(given.cache)
    requests = sliced(given.log, given.requests) if given.log else generated(given.requests)
    requests, speed = scaled(requests)
    settings = settings_for(requests, speed, given.geography)
    print(
        f"{len(requests):,} {'logged' if given.log else 'generated'} requests at {speed:,.0f} "
        f"times their pace, to {given.cache} at {', '.join(sorted(settings['fleet']['nodes']))}, "
        f"each of {settings['fleet']['capacity'] / 1e6:.2f} MB.\n\n"
        f"{'':10}{'origin MB':>10}{'simulated':>11}{'hit ratio':>11}{'simulated':>11}{'failed':>8}",
        flush=True,
    )
    results, scored_mb = [], requests["size"][int(WARMUP * len(requests)) :].sum() / 1e6
    with tempfile.TemporaryDirectory() as folder:
        simulated = predicted(requests, settings, Path(folder))["policies"]
        with Broker(Path(folder)) as broker:
            for name, policy in (("plain LRU", "edge-lru"), ("restock", "auto")):
                kafka = {"bootstrap": broker.bootstrap, "prefix": policy, "partitions": 1}
                run = given.cache, requests, settings | {"kafka": kafka}, policy == "auto"
                results.append(measured(*run))
                hits, sent, failed = results[-1]
                expected = simulated[policy]
                print(
                    f"{name:10}{sent / 1e6:10.1f}{expected['origin_bytes_ratio'] * scored_mb:11.1f}"
                    f"{hits:11.1%}{expected['hit_ratio']:11.1%}{failed:8}",
                    flush=True,
                )
    change = results[1][1] / max(results[0][1], 1) - 1
    print(f"\nThe origin sent {abs(change):.0%} {'fewer' if change < 0 else 'more'} bytes.")
    sys.exit(any(failed for *_, failed in results))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        main()
    except (Unavailable, restock.InputError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)

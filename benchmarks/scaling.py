"""What each stage of a scaled-out deployment costs, on generated traffic and with no broker.

python -m benchmarks.scaling [NODES [OBJECTS]]
"""

import os
import sys
import time
import tracemalloc
from collections import defaultdict
from contextlib import contextmanager
from types import SimpleNamespace

os.environ["POLARS_MAX_THREADS"] = "1"

import lz4.frame
import numpy as np
import polars as pl

from restock.config import Settings
from restock.consumers.decoding import Decoder
from restock.consumers.poll_result import Arrival, PartitionProgress, PollResult
from restock.consumers.summaries.pieces import unpack, without_strangers
from restock.consumers.windowing.windows import Windows
from restock.controller import Controller
from restock.controller.demand.demand import Demand
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import encode_requests
from restock.model.traffic.summary import summarize
from restock.producers.events import RECORD_EVENTS
from restock.producers.summaries import Parts

EVENTS = 2_000_000
"""About what a worker holds with the default `stream.buffer`."""
MAX_OBJECTS = 100_000
START = 1_700_002_800
seconds = defaultdict(float)


@contextmanager
def timed(stage):
    began = time.process_time()
    yield
    seconds[stage] += time.process_time() - began


def zipf(random, objects, count):
    """Ranks whose popularity falls as 1 / rank."""
    return ((objects + 1) ** random.random(count)).astype(np.int64)


def requests(times, nodes, objects):
    return pl.DataFrame({"time": times.round(3), "node": nodes, "key": objects}).with_columns(
        node=pl.format("edge-{}", "node"),
        key=pl.format("/assets/packages/object-{}.tar.gz", "key"),
        size=10_000 + pl.col("key") * 7919 % 200_000,
    )


def records_of(values):
    return [SimpleNamespace(topic="", partition=0, offset=0, value=value) for value in values]


def work(frame, stream):
    """The worker: returns the values that it read and those that it would write."""
    given = [each.write_ndjson().encode() for each in frame.iter_slices(RECORD_EVENTS)]
    decoder, parts = Decoder(losses=False), Parts(stream)
    for at in range(0, len(given), 10):
        with timed("decode"):
            events, _ = decoder.decode(records_of(given[at : at + 10]))
        with timed("summarise"):
            parts.add(("requests", 0), at, events)
    with timed("summarise"):
        return given, [value for _, value in parts.records(summary_partitions=1)]


def merge(values, stream, fleet):
    """The service's reading: returns the rows that it took in, and the summaries."""
    partitions, windows, arrivals = {0: PartitionProgress(False, False)}, Windows(stream), []
    for record in records_of(values):
        _, rows, told = unpack(record)
        rows, told, _ = without_strangers(rows, told, fleet.index.__contains__)
        arrivals.append(Arrival(0, rows, counted=told))
    closed = windows.advance(PollResult(partitions, arrivals, ended=True), time.time())
    return len(closed.requests), list(summarize(encode_requests(closed.requests, fleet), stream))


def memory_of(action):
    """The bytes that it leaves allocated while its result is held, and the most at any time."""
    tracemalloc.start()
    result = action()
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return result, left, peak


def estimates_of(summary, fleet):
    demand = Demand(len(fleet), half_life=86400)
    demand.observe(summary.counts, summary.keys)
    return demand


def volume(values, count):
    plain, packed = (
        sum(len(each(value)) for value in values) / count for each in (bytes, lz4.frame.compress)
    )
    return f"{plain:.0f} bytes, {packed:.0f} under LZ4"


def main(nodes=300, objects=100_000_000):
    fleet = {"nodes": {f"edge-{n}": {} for n in range(nodes)}, "capacity": "1GB", "latency_ms": 20}
    settings = Settings(fleet=fleet, stream={"sample": 0.05}, policy={"max_objects": 10**7})
    fleet, stream, random = build_fleet(settings.fleet), settings.stream, np.random.default_rng(0)
    times = START + np.linspace(0, 59, EVENTS)
    frame = requests(times, random.integers(nodes, size=EVENTS), zipf(random, objects, EVENTS))

    controller = Controller(fleet, settings.policy, stream.sample)
    for _ in range(2):  # loads the kernels, and has this window's round before the timing starts
        controller.step(*merge(work(frame[:20_000], stream)[1], stream, fleet)[1])
    seconds.clear()
    given, values = work(frame, stream)
    with timed("merge"):
        rows, [summary] = merge(values, stream, fleet)
    rounds = controller.rounds
    with timed("step"):
        controller.step(summary)
    assert controller.rounds == rounds
    demand, held, _ = memory_of(lambda: estimates_of(summary, fleet))
    held += sum(map(sys.getsizeof, demand.keys))

    controller.retune(settings.policy.model_copy(update={"max_objects": MAX_OBJECTS}))
    [later] = merge(work(frame[:1].with_columns(pl.col("time") + 60), stream)[1], stream, fleet)[1]
    with timed("round"):
        update, _, peak = memory_of(lambda: controller.step(later))

    def micros(stage, count):
        return f"{seconds[stage] / count * 1e6:.2f} µs"

    print(f"{nodes} nodes, {objects:,} objects, {EVENTS:,} generated requests in one part")
    print(f"An event takes {volume(given, EVENTS)}")
    print(f"Worker, an event: {micros('decode', EVENTS)} to decode, ", end="")
    print(f"{micros('summarise', EVENTS)} to summarise")
    print(f"{rows / EVENTS:.2f} rows an event, each of {volume(values, rows)}")
    print(f"Service, a row: {micros('merge', rows)} to merge, {micros('step', rows)} to take in")
    print(f"Estimates: {held / 1e6:.0f}MB for {len(demand.objects):,} objects, ", end="")
    print(f"in {len(demand.cells):,} pairs of object and node")
    print(
        f"A round on {min(MAX_OBJECTS, len(demand.objects)):,} objects: {seconds['round']:.1f} s, ",
        end="",
    )
    print(f"{peak / 1e6:.0f}MB more at its peak, {len(update.pinned):,} new pins")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

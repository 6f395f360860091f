"""The service catching up on a real broker, beside other readers of the same events.

A rate runs from a process's being ready to its having committed the last event, so it includes
every round. The broker shares the machine.
"""

import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import polars as pl

from benchmarks.targets.measuring import (
    PEERS,
    RESTOCK,
    SITES,
    START,
    Row,
    cost_of,
    cpu_seconds,
    requests,
)
from devtools.kafka import Broker
from devtools.service import Service, on
from restock.config import KafkaSettings
from restock.producers.events import EventProducer
from restock.producers.topics import ensure_topics
from restock.producers.writer import Writer

RATE = 20_000
"""Requests a second of event time."""
FLEET = (
    "--set=fleet.nodes={" + ", ".join(f"{site}: {{}}" for site in SITES) + "}",
    "--set=fleet.capacity=2GB",
)
SAMPLE = "--set=stream.sample=0.05"
QUIX_PYTHON = Path(sys.prefix, "peers/bin/python")


def traffic(events):
    """A million at a time."""
    for first in range(0, events, 10**6):
        count = min(10**6, events - first)
        yield requests(count, START + first / RATE, count / RATE, seed=first)


def send_singly(kafka, events):
    ensure_topics(kafka)
    with closing(Writer(kafka)) as writer:
        for frame in traffic(events):
            for key, line in frame.select("key", pl.struct(pl.all()).struct.json_encode()).rows():
                writer.send("requests", line.encode(), key.encode())
        writer.flush()


def warm_up(folder):
    """So that compiling is not timed."""
    requests(20_000, START, 7200).write_csv(log := folder / "short.csv")
    cost_of(*RESTOCK, "replay", log, "--json", *FLEET)


def catch_up(folder, kafka, events, *flags, workers=0):
    """The seconds and the CPU seconds that each event takes."""
    (folder := folder / f"{kafka.prefix}-state").mkdir()
    flags = *on(kafka), *FLEET, *flags
    with ExitStack() as stack:
        service = stack.enter_context(Service(folder, *flags))
        processes = [service.process]
        log = stack.enter_context((folder / "workers.log").open("w"))
        for _ in range(workers):
            worker = stack.enter_context(subprocess.Popen([*RESTOCK, "count", *flags], stderr=log))
            stack.callback(worker.kill)
            processes.append(worker)
        while not (first := service.status()["requests"]):
            time.sleep(0.05)
        began, cpu_began = time.perf_counter(), sum(map(cpu_seconds, processes))
        while (counted := service.status()["requests"]) < events:
            assert time.perf_counter() < began + 900, service.log
            time.sleep(0.2)
        spent = time.perf_counter() - began, sum(map(cpu_seconds, processes)) - cpu_began
    assert counted == events
    return [each / (events - first) for each in spent]


def peer(python, script, kafka, events, folder):
    arguments = kafka.bootstrap, kafka.topic("requests"), events
    return [*map(float, cost_of(python, PEERS / script, *arguments, cwd=folder).output.split())]


def rates(costs):
    return f"{1 / costs[0]:,.0f} a second ({1 / costs[1]:,.0f} a CPU second)"


def single(folder, events=4_000_000):
    warm_up(folder)
    with Broker(folder) as broker:
        send_singly(kafka := KafkaSettings(bootstrap=broker.bootstrap), events)
        bare = peer(sys.executable, "bare_poll.py", kafka, events, folder)
        ours = catch_up(folder, kafka, events)
    ratio = bare[0] / ours[0]
    beside = f"kafka-python, only polling, {rates(bare)}"
    yield Row(
        "`run`, one event a record", rates(ours), beside, f"{ratio:.2f} of it", "0.6", ratio >= 0.6
    )


def batched(folder, events=20_000_000, peers_events=1_000_000):
    warm_up(folder)
    with Broker(folder) as broker:
        kafka = KafkaSettings(bootstrap=broker.bootstrap, prefix="quix")
        send_singly(kafka, peers_events)
        quix = peer(QUIX_PYTHON, "quix_counts.py", kafka, peers_events, folder)
        for workers, work in enumerate(("`run`", "`run` and one `count`")):
            kafka = KafkaSettings(bootstrap=broker.bootstrap, prefix=f"workers-{workers}")
            with EventProducer(kafka) as producer:
                for frame in traffic(events):
                    producer.send_requests(frame)
            flags = SAMPLE, f"--set=count.workers={bool(workers)}"
            ours = catch_up(folder, kafka, events, *flags, workers=workers)
            ratio = quix[0] / ours[0]
            yield Row(
                f"{work}, batched records",
                rates(ours),
                f"Quix Streams, {rates(quix)}",
                f"{ratio:.0f} times it",
                "20",
                ratio >= 20,
            )

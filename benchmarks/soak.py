"""Generated events through a real broker, a `count` worker and the service, watching their memory.

python -m benchmarks.soak [MILLIONS OF EVENTS]

Most requests are for a catalogue with Zipf popularity, and the rest for keys that never repeat. It
fails unless the count is exact, and each process's peak in the last third of the run is within a
tenth of its peak in the middle third.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.scaling import START, requests, zipf
from devtools.kafka import Broker
from devtools.service import Service, on
from restock.config import KafkaSettings
from restock.producers.events import RECORD_EVENTS
from restock.producers.writer import Writer

NODES, OBJECTS, FLOOD_SHARE = 8, 2000, 0.02
RATE = 5000
"""Requests a second of event time. They are sent as fast as they are counted."""
BATCH, LEAD = 100 * RATE, 4_000_000
STAMP = START // 100
SETTINGS = (
    "--set=fleet.nodes={" + ", ".join(f"edge-{n}: {{}}" for n in range(NODES)) + "}",
    "--set=fleet.capacity=1TB",  # so large that no simulated cache is bounded by its bytes
    "--set=fleet.latency_ms=20",
    "--set=stream={sample: 0.02, buffer: 400MB, idle: 5s}",
    "--set=policy={max_objects: 100000, max_copies: 10000}",
    "--set=count={workers: true, interval: 1m}",  # so that a full buffer is what ends a part
    "--set=kafka.partitions=2",
)


def stretch(random):
    """The records of 100 s of traffic. Another `STAMP` in them makes it any other 100 s."""
    numbers = np.arange(BATCH)
    frame = requests(
        START + numbers / RATE, random.integers(NODES, size=BATCH), zipf(random, OBJECTS, BATCH)
    )
    flood = pl.Series(random.random(BATCH) < FLOOD_SHARE)
    once = pl.format(f"/flood/{STAMP}/{{}}", pl.Series(numbers))
    frame = frame.with_columns(key=pl.when(flood).then(once).otherwise("key"))
    return [each.write_ndjson().encode() for each in frame.iter_slices(RECORD_EVENTS)]


def peak_megabytes(process):
    """Its highest resident memory since the last call."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    Path(f"/proc/{process.pid}/clear_refs").write_text("5")
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cpu_seconds(process):
    user, system = Path(f"/proc/{process.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def soak(events, kafka, service, processes):
    """Prints a line for each twelfth of the run, and returns the peaks."""
    random, peaks = np.random.default_rng(0), []
    print("| Events | Worker MB | Service MB |\n|---|---|---|")
    stretches = [stretch(random) for _ in range(3)]
    with closing(Writer(kafka)) as writer:
        for number, sent in enumerate(range(BATCH, events + 1, BATCH)):
            for turn, value in enumerate(stretches[number % len(stretches)]):
                stamped = value.replace(b"%d" % STAMP, b"%d" % (STAMP + number))
                writer.send("requests", stamped, partition=turn % kafka.partitions)
            writer.flush()
            deadline = time.monotonic() + 600
            while (counted := service.status()["requests"]) < sent - LEAD:
                assert time.monotonic() < deadline, f"stuck at {counted:,}"
                time.sleep(1)
            if sent >= events * (len(peaks) + 1) / 12:
                peaks.append([*map(peak_megabytes, processes)])
                print(
                    f"| {sent / 1e6:.0f}M | {peaks[-1][0]:.0f} | {peaks[-1][1]:.0f} |", flush=True
                )
    return np.array(peaks)


def main(millions=100):
    events = millions * 10**6
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Broker(folder))
        kafka = KafkaSettings(bootstrap=broker.bootstrap, partitions=2)
        service = stack.enter_context(Service(folder, *on(kafka), *SETTINGS))
        service.http.headers["Connection"] = "close"  # an idle one may be dropped as it is reused
        stack.push(lambda failure, *_: print(service.log if failure else "", end=""))
        command = [sys.executable, "-m", "restock", "count", *on(kafka), *SETTINGS]
        log = stack.enter_context((folder / "worker.log").open("w"))
        worker = stack.enter_context(subprocess.Popen(command, stderr=log))
        stack.callback(worker.kill)
        processes = worker, service.process
        before = [*map(cpu_seconds, processes)]
        peaks = soak(events, kafka, service, processes)
        status = service.settled(events)
        print(f"{status['requests']:,} requests counted, {status['rounds']} rounds")
        for name, process, start in zip(("Worker", "Service"), processes, before, strict=True):
            print(f"{name}: {events / (cpu_seconds(process) - start):,.0f} events a CPU-second")
    growth = peaks[8:].max(axis=0) / peaks[4:8].max(axis=0) - 1
    print("From the middle third to the last: worker {:+.1%}, service {:+.1%}".format(*growth))
    return int(status["requests"] != events or growth.max() > 0.1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))

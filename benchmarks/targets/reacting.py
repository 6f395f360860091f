"""From a window's close to the replicas that its losses call for, in real time on a real broker.

In every window one new object draws a crowd, and its losses are reported. It stays in demand, since
the controller learns to ignore crowds that do not. A window can close once events that are
`LATENESS` past its end have been sent, and the wait runs from then until a reader holds a whole
round that pins the object.
"""

import threading
import time
from contextlib import closing

import numpy as np
import polars as pl

from benchmarks.targets.consuming import FLEET, RATE, SAMPLE, warm_up
from benchmarks.targets.measuring import SITES, Row, requests
from devtools.kafka import Broker
from devtools.service import Service, on
from restock.config import KafkaSettings
from restock.consumers.plans import PlanReader
from restock.producers.events import EventProducer
from restock.simulator.workloads import crowd

WINDOW, LATENESS, TICK = 1, 0.2, 0.1
WARM_UP, WINDOWS = 20, 200
STREAM = f"--set=stream={{window: {WINDOW}s, lateness: {LATENESS}s, idle: 30s}}"


def send(kafka, start):
    """Each tick's events go out as it ends."""
    background = requests(10**6, 0, 1).drop("time")
    count = int(RATE * TICK)
    with EventProducer(kafka) as producer:
        for tick in range(int((WARM_UP + WINDOWS + 5) * WINDOW / TICK)):
            began = start + tick * TICK
            times = pl.Series(began + np.arange(count) * (TICK / count))
            frame = background.slice(tick * count % len(background), count).with_columns(time=times)
            window, within = divmod(tick, round(WINDOW / TICK))
            time.sleep(max(0, began + TICK - time.time()))
            if within == 1:
                rush = crowd(f"/new/{window}", SITES, 260, began, TICK, 500_000)
                frame = pl.concat([frame, rush], how="diagonal")
                producer.send_losses(rush[:13].drop("size").with_columns(reason=pl.lit("absent")))
            elif within == 2 and window:
                keys = pl.Series([f"/new/{each}" for each in range(window)] * len(SITES))
                stayers = crowd("", np.repeat(SITES, window), len(keys), began, TICK, 500_000)
                frame = pl.concat([frame, stayers.with_columns(key=keys)], how="diagonal")
            producer.send_requests(frame.sort("time"))


def first_seen(kafka, sending):
    """When each crowd's object was first seen pinned."""
    seen = {}
    with closing(PlanReader(kafka)) as reader:
        while sending.is_alive():
            for plan in reader.rounds():
                now = time.time()
                for record in plan.placements:
                    if b"/new/" in record:
                        seen.setdefault(plan.placements[record].key, now)
            time.sleep(0.02)
    return seen


def reaction(folder):
    warm_up(folder)
    with Broker(folder) as broker:
        kafka = KafkaSettings(bootstrap=broker.bootstrap)
        with Service(
            folder, *on(kafka), *FLEET, STREAM, SAMPLE, env={"RESTOCK_STREAM__IDLE": "30s"}
        ):
            start = (time.time() // WINDOW + 2) * WINDOW
            sending = threading.Thread(target=send, args=(kafka, start))
            sending.start()
            seen = first_seen(kafka, sending)
    waits = [
        seen.get(f"/new/{window}", np.inf) - (start + (window + 1) * WINDOW + LATENESS + TICK)
        for window in range(WARM_UP, WARM_UP + WINDOWS)
    ]
    middle, tail = np.percentile(waits, [50, 99], method="higher")
    yield Row(
        f"From a window's close to its replicas, at {RATE:,} requests a second",
        f"median {middle:.2f} s, and {np.mean(np.less(waits, 1)):.0%} within 1 s",
        "",
        f"{tail:.2f} s at the 99th percentile",
        "1 s",
        tail < 1,
    )

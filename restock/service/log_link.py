"""A log in place of Kafka. The plans go nowhere but to the simulated fleet."""

import queue
import threading
from collections.abc import Collection, Hashable
from contextlib import suppress

import polars as pl

from restock.consumers.intake import Arrival, Intake, Partition
from restock.logs import Log
from restock.logs.pacing import paced
from restock.model.fleet import Fleet
from restock.model.plan import Update
from restock.service import journal
from restock.service.census import Census
from restock.service.link import Link, LinkStatus
from restock.service.traffic import Traffic

_TICK_SECONDS = 0.1
_BATCH = 50_000


class LogLink(Link):
    """Pacing sleeps, so it has a thread of its own, and the loop stays free for errands."""

    def __init__(
        self, log: Log, speed: float, caption: str | None, census: Census, traffic: Traffic
    ) -> None:
        self._source = caption or f"A {log.format} log"
        self._census, self._traffic = census, traffic
        self._requests = 0
        self._finished = False
        self._stop = threading.Event()
        self._due: queue.Queue[pl.DataFrame | Exception | None] = queue.Queue(maxsize=2)
        self._reader = threading.Thread(target=self._read, args=(log, speed), daemon=True)

    def poll(self, paused: Collection[Hashable]) -> Intake:
        if self._reader.ident is None:
            self._reader.start()
        arrivals = []
        with suppress(queue.Empty):
            due = self._due.get(timeout=_TICK_SECONDS)
            if isinstance(due, Exception):
                raise due
            if due is None:
                self._finished = True
                journal.info("the log has ended; still serving", requests=self._requests)
            else:
                arrivals.append(Arrival("log", self._admitted(due)))
        # More of a log is sure to come, so no pause in it closes a window early.
        return Intake({"log": Partition(False, not self._finished)}, arrivals, ended=self._finished)

    def follow(self, update: Update, fleet: Fleet, whole: bool) -> None:
        """Nothing is published."""

    def publish(self, event_time: float, quiet: bool) -> None:
        """Nothing is published."""

    def status(self) -> LinkStatus:
        return LinkStatus(self._source, self._requests, finished=self._finished)

    def close(self) -> None:
        self._stop.set()
        while self._reader.is_alive():
            with suppress(queue.Empty):
                self._due.get(timeout=0.01)

    def _read(self, log: Log, speed: float) -> None:
        try:
            for frame in paced(log.frames(), speed, self._stop):
                for part in frame.iter_slices(_BATCH):
                    self._due.put(part)
                self._stop.wait(_TICK_SECONDS if speed else 0)
            self._due.put(None)
        except Exception as error:
            self._due.put(error)

    def _admitted(self, frame: pl.DataFrame) -> pl.DataFrame:
        for name, count in frame["node"].value_counts(sort=True).iter_rows():
            if not self._census.admits(name):
                self._traffic.unknown_node(name, count)
                self._traffic.reject("unknown_node", count, f"The fleet has no node {name!r}")
                frame = frame.filter(pl.col("node") != name)
        self._requests += len(frame)
        return frame

"""A log in place of Kafka. The plans go nowhere but to the simulated fleet."""

import queue
import threading
from collections.abc import Collection, Hashable
from contextlib import suppress
from dataclasses import replace

import polars as pl

from restock.consumers.poll_result import Arrival, PartitionProgress, PollResult
from restock.logs import Log
from restock.logs.pacing import paced
from restock.service import logger
from restock.service.backends.base import Backend, BackendStatus, Session
from restock.service.backends.traffic import TrafficCounts
from restock.service.engine.node_registry import NodeRegistry

_TICK_SECONDS = 0.1
_BATCH = 50_000


class LogBackend(Backend, Session):
    """A backend that plays a log. It always leads, and stores nothing.

    Pacing the log involves sleeping, so a thread of its own reads it.
    """

    def __init__(
        self, log: Log, speed: float, caption: str | None, node_registry: NodeRegistry
    ) -> None:
        self._node_registry = node_registry
        self._ended = False
        self.traffic = TrafficCounts()
        self._status = BackendStatus(caption or f"A {log.format} log", 0)
        self._stop = threading.Event()
        self._due: queue.Queue[pl.DataFrame | Exception | None] = queue.Queue(maxsize=2)
        self._reader = threading.Thread(target=self._read, args=(log, speed), daemon=True)

    def lead(self) -> Session:
        return self

    def poll(self, paused: Collection[Hashable]) -> PollResult:
        if self._reader.ident is None:
            self._reader.start()
        arrivals = []
        with suppress(queue.Empty):
            due = self._due.get(timeout=_TICK_SECONDS)
            if isinstance(due, Exception):
                raise due
            if due is None:
                self._ended = True
                logger.info("the log has ended; still serving", requests=self._status.requests)
            else:
                arrivals.append(Arrival("log", self._admitted(due)))
        # More of a log is sure to come, so no pause in it closes a window early.
        return PollResult(
            {"log": PartitionProgress(False, not self._ended)}, arrivals, ended=self._ended
        )

    def accept(self, polled: PollResult) -> None:
        self.traffic.count(polled)
        self._status = replace(self._status, requests=self.traffic.requests.total())

    def end_batch(self, decided: bool) -> bool:
        self._status = replace(self._status, finished=self._ended and not decided)
        return False

    def status(self) -> BackendStatus:
        return self._status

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
            if not self._node_registry.admit(name):
                self.traffic.unknown_node(name, count)
                self.traffic.reject("unknown_node", count, f"The fleet has no node {name!r}")
                frame = frame.filter(pl.col("node") != name)
        return frame

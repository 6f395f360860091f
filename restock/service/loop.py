"""The main loop: poll, close windows, decide, publish, count.

One thread runs it, and owns all that it changes. Other threads read the snapshots that it leaves,
and queue errands that it runs between two windows.
"""

import queue
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

from restock.config import Settings
from restock.consumers.intake import Intake
from restock.consumers.windows import Closed, Windows
from restock.model.counting import events_in
from restock.service import journal
from restock.service.census import Census
from restock.service.engine import Engine
from restock.service.explanation import Answer, explain
from restock.service.link import Link
from restock.service.metrics import Metrics
from restock.service.status import Activity, Status, activity_of, status_of
from restock.service.traffic import Traffic
from restock.service.tuning import Tuning

_SNAPSHOT_SECONDS = 0.25
_PUBLISH_SECONDS = 5
_Result = TypeVar("_Result")


class _Stopped(Exception):
    pass


class Loop:
    def __init__(
        self, settings: Settings, link: Link, census: Census, traffic: Traffic, tuning: Tuning
    ) -> None:
        self.tuning = tuning
        self.stop = threading.Event()
        self.metrics = Metrics()
        self._stream, self._logs = settings.stream, settings.logs
        self._link, self._census, self._traffic = link, census, traffic
        self._windows = Windows(settings.stream)
        self._errands: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = (
            queue.SimpleQueue()
        )
        self._engine: Engine | None = None
        self._link_status, self._deciding = link.status(), 0
        self._trouble: str | None = None
        link.waiting = self._attend
        self._take_fleet()
        self._snapshot()

    def run(self) -> None:
        """Until `stop` is set."""
        try:
            while True:
                self._attend()
                if (intake := self._link.poll(self._windows.paused)) is not None:
                    self._take_in(intake)
        except _Stopped:
            pass
        finally:
            self._link.close()

    def status(self) -> Status:
        return self._status.with_tuning(self.tuning.current)

    def node_names(self) -> Collection[str]:
        return [node.name for node in self._status.nodes]

    def explain(self, key: str) -> Future[Answer]:
        return self._errand(lambda: explain(key, self._engine, self._logs))

    def plan_now(self) -> None:
        if self._engine is not None:
            self._errand(self._engine.controller.plan_now)

    def _take_in(self, intake: Intake) -> None:
        """Events show in the counts only once the windows that they closed are dealt with."""
        self._take_fleet()
        if (closed := self._windows.advance(intake, time.time())) is not None:
            self._decide(closed)
        self._publish(quiet=closed is None)
        self._traffic.count(intake)
        self._link_status, self._deciding = self._link.status(), 0

    def _decide(self, closed: Closed) -> None:
        """While catching up, plans that are at once overtaken never reach the caches."""
        self._deciding = events_in(closed.requests)
        engine = self._engine
        assert engine is not None
        engine.controller.silent = self._link.silent()
        engine.controller.loads = self._link.loads()
        engine.controller.holdings = self._link.holdings()
        due = time.monotonic() + _PUBLISH_SECONDS
        for summary in engine.summaries(closed):
            self._attend()
            engine.step(summary, self.tuning.current)
            if time.monotonic() > due:
                self._publish(quiet=False)
                due = time.monotonic() + _PUBLISH_SECONDS

    def _take_fleet(self) -> None:
        fleet, engine = self._census.fleet(), self._engine
        if fleet is None or (engine is not None and engine.fleet is fleet):
            return
        journal.info("fleet", nodes=len(fleet), assumptions=fleet.assumptions)
        if engine is None:
            tuned, follow = self.tuning.current, self._link.follow
            self._engine = Engine(fleet, self._stream, tuned, follow, self.metrics.round_seconds)
        else:
            engine.change_fleet(fleet)

    def _publish(self, quiet: bool) -> None:
        if self._engine and self._engine.time is not None and not self.tuning.current.state.paused:
            self._link.publish(self._engine.time, quiet)

    def _attend(self) -> None:
        """What cannot wait for the end of a batch, or for a broker."""
        if self.stop.is_set():
            raise _Stopped
        while not self._errands.empty():
            errand, future = self._errands.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(errand())
                except Exception as error:
                    future.set_exception(error)
        if time.monotonic() >= self._next_snapshot:
            self._snapshot()

    def _snapshot(self) -> None:
        began = time.monotonic()
        link = self._link.status()
        link = replace(self._link_status, trouble=link.trouble, unpublished=link.unpublished)
        pending = self._windows.held_requests + self._deciding
        status = status_of(link, self._traffic, self._engine, pending, self._windows.redated)
        self.metrics.prepare(status)
        self._status = status
        self.activity: Activity = activity_of(self._engine)
        if link.trouble and not self._trouble:
            journal.warn("not ready", cause=link.trouble)
        elif self._trouble and not link.trouble:
            journal.info("ready again")
        self._trouble = link.trouble
        took = time.monotonic() - began
        self._next_snapshot: float = began + max(_SNAPSHOT_SECONDS, min(20 * took, 5))

    def _errand(self, errand: Callable[[], _Result]) -> Future[_Result]:
        future: Future[_Result] = Future()
        self._errands.put((errand, future))
        return future

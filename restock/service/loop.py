"""The main loop: poll, close windows, decide, commit.

One thread runs it, and owns all that it changes. Other threads read the snapshots that it leaves,
and queue errands that it runs between two windows. It lends the engine to a second thread for each
step, and goes on reading if that takes long.
"""

import math
import queue
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from typing import Any, TypeVar

from restock.broker import BrokerError
from restock.config import Settings
from restock.service import logger
from restock.service.backends.base import STARTING, Backend
from restock.service.engine.pipeline import Pipeline
from restock.service.engine.tuning import Tuning
from restock.service.reporting.explanation import Answer, explain
from restock.service.reporting.metrics import Metrics
from restock.service.reporting.status import Activity, Status, activity_of, status_of

_SNAPSHOT_SECONDS = 0.25
_FINISHING_SECONDS = 2
"""Once it is told to stop, what is under way gets this long."""
_EDIT_SECONDS = 20
_LONG_STEP_SECONDS = 0.2
_Result = TypeVar("_Result")


class _Stopped(Exception):
    pass


class Loop:
    def __init__(
        self,
        settings: Settings,
        backend: Backend,
        pipeline: Pipeline,
        tuning: Tuning,
        metrics: Metrics,
    ) -> None:
        self.tuning, self.metrics = tuning, metrics
        self.stop = threading.Event()
        self._logs, self._backend, self._pipeline = settings.logs, backend, pipeline
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._trouble: str | None = None
        self._give_up_at = math.inf
        self._has_led = threading.Event()
        self._decider = ThreadPoolExecutor(1, "decider")
        self._lent = False
        backend.waiting = pipeline.waiting = self._attend
        pipeline.ensure_engine(tuning.current)
        self._snapshot()

    def run(self) -> None:
        """Until `stop` is set."""
        with self._decider, closing(self._backend), suppress(_Stopped):
            while not self.stop.is_set():
                self._attend()
                try:
                    if self._backend.lead():
                        self._turn()
                except BrokerError as error:
                    self._backend.fail(error)
            with suppress(BrokerError):
                self._backend.secure()

    def status(self) -> Status:
        return self._status.with_tuning(self.tuning.current)

    def node_names(self) -> Collection[str]:
        return [node.name for node in self._status.nodes]

    def explain(self, key: str) -> Future[Answer]:
        return self._task(lambda: explain(key, self._pipeline.engine, self._logs))

    def plan_now(self) -> None:
        self._pipeline.plan_now = True

    def edit_refusal(self) -> str | None:
        """Before it has led, it may not know of the last edits. So it waits for that a little."""
        if self._status.role != "standby":
            self._has_led.wait(_EDIT_SECONDS)
        if self._status.role == "standby":
            return "this controller is a standby; send changes to the one whose /readyz is 200"
        return None if self._has_led.is_set() else "the controller is not leading yet; try again"

    def _turn(self) -> None:
        backend, pipeline = self._backend, self._pipeline
        polled = backend.poll(pipeline.windows.paused)
        if pipeline.steer(self.tuning.current, backend.silent(), backend.reports()):
            backend.secure()  # the summaries do not hold this change
        backend.taken(polled)
        backend.settle(decided=pipeline.take_in(polled, run=self._reading_meanwhile))

    def _reading_meanwhile(self, step: Callable[[], bool]) -> bool:
        self._lent, made = True, self._decider.submit(step)
        try:
            wait([made], _LONG_STEP_SECONDS)
            while not made.done():
                self._attend()
                if self._pipeline.has_room:
                    self._read_on()
                else:
                    wait([made], _SNAPSHOT_SECONDS)
        finally:
            wait([made])
            self._lent = False
        return made.result()

    def _read_on(self) -> None:
        windows = self._pipeline.windows
        polled = self._backend.poll(windows.paused)
        self._backend.taken(polled)
        windows.hold(polled, time.time())
        self._backend.settle_input()

    def _attend(self) -> None:
        """What cannot wait for the end of a batch, or for a broker."""
        if self.stop.is_set():
            self._give_up_at = min(self._give_up_at, time.monotonic() + _FINISHING_SECONDS)
            if time.monotonic() > self._give_up_at:
                raise _Stopped
        while not (self._lent or self._tasks.empty()):
            task, future = self._tasks.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except Exception as error:
                    future.set_exception(error)
        if time.monotonic() >= self._next_snapshot:
            self._snapshot()

    def _snapshot(self) -> None:
        began = time.monotonic()
        backend, pipeline = self._backend.status(), self._pipeline
        status = status_of(
            backend, self._backend.traffic, pipeline, self._status if self._lent else None
        )
        self.metrics.prepare(status)
        self._status: Status = status
        if not self._lent:
            self.activity: Activity = activity_of(pipeline.engine)
        if backend.role == "leader":
            self._has_led.set()
        if backend.trouble != self._trouble and backend.trouble != STARTING:
            if backend.trouble:
                logger.warn("not ready", cause=backend.trouble)
            else:
                logger.info("ready again")
            self._trouble = backend.trouble
        took = time.monotonic() - began
        self._next_snapshot: float = began + max(_SNAPSHOT_SECONDS, min(20 * took, 5))

    def _task(self, task: Callable[[], _Result]) -> Future[_Result]:
        future: Future[_Result] = Future()
        self._tasks.put((task, future))
        return future

"""What the main loop shares with the HTTP server's threads."""

import math
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from restock.config import LogSettings
from restock.service import logger
from restock.service.backends.base import STARTING, Backend
from restock.service.engine.pipeline import Pipeline
from restock.service.engine.tuning import Tuning
from restock.service.reporting.explanation import Answer, explain
from restock.service.reporting.metrics import Metrics
from restock.service.reporting.status import Activity, Status, activity_of, status_of

SNAPSHOT_SECONDS = 0.25
_FINISHING_SECONDS = 2
"""Once the service is told to stop, the work under way gets this long to finish."""
_EDIT_SECONDS = 20


class Stopped(Exception):
    """The service was told to stop, and the work under way did not finish in time."""


class SharedState:
    """The meeting point of the loop and other threads: snapshots go out, and tasks come in.

    Other threads never touch the engine. The loop's thread calls `attend` between two windows and
    whenever it waits for the broker, which runs their tasks and refreshes the snapshots.
    """

    def __init__(
        self, logs: LogSettings, pipeline: Pipeline, tuning: Tuning, metrics: Metrics
    ) -> None:
        self.tuning, self.metrics = tuning, metrics
        self.stop = threading.Event()
        self._logs, self._pipeline = logs, pipeline
        self._tasks: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._trouble: str | None = None
        self._give_up_at = math.inf
        self._next_snapshot = 0.0
        self._has_led = threading.Event()
        self._engine_in_use = False

    # For any thread.

    def status(self) -> Status:
        return self._status.with_tuning(self.tuning.current)

    def node_names(self) -> Collection[str]:
        return [node.name for node in self._status.nodes]

    def explain(self, key: str) -> Future[Answer]:
        future: Future[Answer] = Future()
        self._tasks.put((lambda: explain(key, self._pipeline.engine, self._logs), future))
        return future

    def plan_now(self) -> None:
        self._pipeline.plan_now = True

    def edit_refusal(self) -> str | None:
        """Why this controller cannot take a change of settings now, or None if it can.

        Until it has led, it may not know of the latest changes. So this waits a little for that.
        """
        if self._status.role != "standby":
            self._has_led.wait(_EDIT_SECONDS)
        if self._status.role == "standby":
            return "this controller is a standby; send changes to the one whose /readyz is 200"
        return None if self._has_led.is_set() else "the controller is not leading yet; try again"

    # For the loop's thread.

    def attend(self, backend: Backend) -> None:
        """Run the waiting tasks, and refresh the snapshots if that is due. May raise `Stopped`."""
        if self.stop.is_set():
            self._give_up_at = min(self._give_up_at, time.monotonic() + _FINISHING_SECONDS)
            if time.monotonic() > self._give_up_at:
                raise Stopped
        while not (self._engine_in_use or self._tasks.empty()):
            task, future = self._tasks.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except Exception as error:
                    future.set_exception(error)
        if time.monotonic() >= self._next_snapshot:
            self.refresh(backend)

    @contextmanager
    def engine_in_use(self) -> Iterator[None]:
        """While another thread is deciding, tasks wait and the engine's figures stand still."""
        self._engine_in_use = True
        try:
            yield
        finally:
            self._engine_in_use = False

    def refresh(self, backend: Backend) -> None:
        """Take new snapshots. If that is slow, it is done less often, to take 5% of the time."""
        began, pipeline = time.monotonic(), self._pipeline
        standing, earlier = backend.status(), self._status if self._engine_in_use else None
        status = status_of(standing, backend.traffic, pipeline, earlier)
        self.metrics.prepare(status)
        self._status: Status = status
        if not self._engine_in_use:
            self.activity: Activity = activity_of(pipeline.engine)
        if standing.role == "leader":
            self._has_led.set()
        if standing.trouble != self._trouble and standing.trouble != STARTING:
            if standing.trouble:
                logger.warn("not ready", cause=standing.trouble)
            else:
                logger.info("ready again")
            self._trouble = standing.trouble
        took = time.monotonic() - began
        self._next_snapshot = began + max(SNAPSHOT_SECONDS, min(20 * took, 5))

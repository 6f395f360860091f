"""Events into windows, and windows into decisions: all the state that a checkpoint is for."""

import time
from collections.abc import Callable
from operator import call

from prometheus_client import Histogram

from restock.config import StreamSettings
from restock.consumers.poll_result import PollResult
from restock.consumers.windowing.windows import Windows
from restock.controller import Controller
from restock.model.fleet.fleet import Fleet
from restock.model.traffic.counting import events_in, weight_of
from restock.service import logger
from restock.service.backends.kafka.heartbeats import NodeReports
from restock.service.engine.engine import Engine, Follower
from restock.service.engine.node_registry import NodeRegistry
from restock.service.engine.tuning import Current
from restock.support.serialization import State


class Pipeline:
    """What it decides follows from its state and the events, except for what `steer` changes."""

    waiting: Callable[[], None]
    """Set by the loop, and called between two windows. It may raise."""

    def __init__(
        self, stream: StreamSettings, node_registry: NodeRegistry, round_seconds: Histogram
    ) -> None:
        self.node_registry = node_registry
        self.plan_now = False
        """Any thread may set this."""
        self._stream, self._round_seconds = stream, round_seconds
        self._tuned: Current | None = None
        self.clear()

    @property
    def pending(self) -> int:
        """The requests whose window has not been decided on."""
        return self.windows.held_requests + self._closed_requests

    @property
    def has_room(self) -> bool:
        """Whether `windows` can hold more events while the closed ones are decided on."""
        return self.windows.has_room(besides=self._closed_bytes)

    def clear(self) -> None:
        self.windows = Windows(self._stream)
        self.engine: Engine | None = None
        """None while there is no node."""
        self._fleet: Fleet | None = None
        self._follower: Follower | None = None
        self.deciding = False
        """Windows are closed that have not all been decided on."""
        self._closed_requests = self._closed_bytes = 0

    def save(self) -> State:
        return {"windows": self.windows.state(), "engine": self.engine and self.engine.save()}

    def restore(self, state: State) -> bool:
        """Whether it could: simulations of one sample of the keys are no use for another."""
        self.clear()
        if state["engine"] is not None:
            engine = Engine.load(state["engine"], self._stream, self._round_seconds)
            if engine.controller.sample != self._stream.sample:
                return False
            self.engine = engine
            for name in engine.fleet.names:
                self.node_registry.admits(name)
        self.windows.restore(state["windows"])
        self._take_fleet()
        self.windows.keep_nodes(self._fleet.index if self._fleet else ())
        return True

    def follow(self, follower: Follower | None) -> None:
        self._follower = follower
        if self.engine is not None:
            self.engine.follow(follower)

    def ensure_engine(self, tuned: Current) -> bool:
        """Take up the fleet as it now is, and say whether that changed anything."""
        self._tuned = tuned
        return self._take_fleet()

    def steer(
        self, tuned: Current, silent: frozenset[str], reports: NodeReports | None = None
    ) -> bool:
        """Take up what does not come with the events. Returns whether decisions depend on it."""
        changed = self.ensure_engine(tuned)
        if self.engine is None:
            return False
        controller = self.engine.controller
        changed |= self.engine.retune(tuned) or controller.silent != silent
        controller.silent = silent
        if reports is not None and reports != (controller.loads, controller.inventories):
            (controller.loads, controller.inventories), changed = reports, True
        if self.plan_now:
            self.plan_now, changed = False, True
            controller.plan_now()
        return changed

    def take_in(
        self,
        polled: PollResult,
        until: float | None = None,
        run: Callable[[Callable[[], bool]], bool] = call,
    ) -> bool:
        """Decide on the windows that this closes, and say whether there were any.

        `run` makes each step. A step touches only the engine, so `windows` may `hold` more.
        """
        self._take_fleet()
        if (closed := self.windows.advance(polled, time.time(), until)) is None:
            return False
        engine = self.engine
        assert engine is not None
        summaries = engine.summaries(closed)

        def step() -> bool:
            if (summary := next(summaries, None)) is not None:
                engine.step(summary)
            return summary is not None

        self.deciding = True
        self._closed_requests = events_in(closed.requests)
        self._closed_bytes = weight_of(closed.requests)
        while run(step):
            self.waiting()
        self.deciding, self._closed_requests, self._closed_bytes = False, 0, 0
        return True

    def _take_fleet(self) -> bool:
        if (fleet := self.node_registry.fleet()) is None or fleet is self._fleet:
            return False
        if self.engine is None:
            if self._tuned is None:
                return False
            controller = Controller(fleet, self._tuned.policy, self._stream.sample)
            self.engine = Engine(controller, self._stream, self._round_seconds)
            self.engine.follow(self._follower)
        elif not fleet.same_as(self.engine.fleet):
            self.engine.change_fleet(fleet)
        self._fleet = fleet
        logger.info("fleet", nodes=len(fleet), assumptions=fleet.assumptions)
        return True

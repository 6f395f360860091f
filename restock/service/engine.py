"""The controller with what watches it: the scoreboard, the shadows and the record of decisions."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from prometheus_client import Histogram

from restock.config import StreamSettings
from restock.consumers.windows import Closed
from restock.controller import Controller
from restock.model.events import encode_losses, encode_requests
from restock.model.fleet import Fleet
from restock.model.plan import Update
from restock.model.summary import Summary, summarize
from restock.service import journal
from restock.service.decisions import Decisions
from restock.service.scoreboard import RECENT, Scoreboard
from restock.service.shadows import Shadow
from restock.service.tuning import Current

_LOG_SECONDS = 30
Follower = Callable[[Update, Fleet, bool], None]


class Engine:
    """`follower` hears of every update, and whether it is the whole plan."""

    def __init__(
        self,
        fleet: Fleet,
        stream: StreamSettings,
        tuned: Current,
        follower: Follower,
        round_seconds: Histogram,
    ) -> None:
        self.fleet = fleet
        self.controller = Controller(fleet, tuned.policy, stream.sample)
        self.scoreboard = Scoreboard(stream.sample)
        self.decisions = Decisions()
        self.shadows: dict[str, Shadow] = {}
        self.time: float | None = None
        """The end of the last window."""
        self._stream = stream
        self._tuned = tuned
        self._follower = follower
        self._round_seconds = round_seconds
        self._logged_at = -np.inf
        self._load = np.zeros(len(fleet))
        self.scoreboard.start(fleet, self.controller.layout)

    @property
    def load_shares(self) -> list[float]:
        """Each node's share of the last hour or so of cacheable requests."""
        shares: list[float] = (self._load / (self._load.sum() or 1)).tolist()
        return shares

    def summaries(self, closed: Closed) -> Iterator[Summary]:
        losses = encode_losses(closed.losses, self.fleet) if len(closed.losses) else None
        return summarize(encode_requests(closed.requests, self.fleet), self._stream, losses)

    def step(self, summary: Summary, tuned: Current) -> None:
        """Serve the window under the plan as it stood, and then decide."""
        self._retune(tuned)
        if self.time is None:
            self._follower(self._whole_plan(summary.end, "policy"), self.fleet, True)
        self._track_load(summary)
        self.time = summary.end
        self.scoreboard.serve(summary, tuned.policy.max_copies)
        for shadow in self.shadows.values():
            shadow.step(summary)
        rounds, began = self.controller.rounds, time.perf_counter()
        update = self.controller.step(summary)
        if self.controller.rounds > rounds:
            self._note_round(update, time.perf_counter() - began)
        if update is not None:
            self.scoreboard.apply(update)
            self.decisions.record(update, self.fleet)
            self._follower(update, self.fleet, False)

    def change_fleet(self, fleet: Fleet) -> None:
        """The fleet only ever grows."""
        load = np.zeros(len(fleet))
        load[[fleet.index[name] for name in self.fleet.names]] = self._load
        self.fleet, self._load = fleet, load
        self.decisions.record(self.controller.change_fleet(fleet), fleet)
        self.shadows.clear()
        self.scoreboard.start(fleet, self.controller.layout)
        if self.time is not None:
            plan = self._whole_plan(self.time, "fleet")
            self.scoreboard.apply(plan)
            self._follower(plan, fleet, True)

    def _retune(self, tuned: Current) -> None:
        if tuned is not self._tuned and tuned.policy != self._tuned.policy:
            self.controller.retune(tuned.policy)
            self.shadows.clear()  # their control was the old policy
        self._tuned = tuned
        running, self.shadows = self.shadows, {}
        for name, candidate in tuned.state.shadows.items():
            if name in running and running[name].candidate == candidate:
                self.shadows[name] = running[name]
            else:
                journal.info("shadow started", shadow=name, changes=candidate.changes)
                sample = self._stream.sample
                shadow = Shadow(candidate, self.controller, tuned.policy, self.fleet, sample)
                self.shadows[name] = shadow

    def _note_round(self, update: Update | None, seconds: float) -> None:
        """Old traffic read flat out brings many rounds a second, and most go unlogged."""
        self._round_seconds.observe(seconds)
        if update is not None and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged_at = time.monotonic()
            journal.info(
                "planned",
                round=update.round,
                cause=update.cause,
                pinned=len(update.pinned),
                unpinned=len(update.unpinned),
                seconds=round(seconds, 3),
            )

    def _whole_plan(self, time: float, cause: str) -> Update:
        return replace(self.controller.pins(), time=time, cause=cause)

    def _track_load(self, summary: Summary) -> None:
        self._load *= np.exp(-abs(summary.end - (self.time or summary.end)) / RECENT)
        self._load += np.bincount(
            summary.counts["node"], summary.counts["requests"], len(self.fleet)
        )

"""Events held until their window of event time closes. No I/O, and no clock of its own.

- A window closes when the watermark has passed its end by the allowed lateness.
- When traffic stops, everything held is let out. The last window stays open for more, so a trickle
  of traffic cannot push time forward.
- No event is dropped. One that is late, or that stands more than `LEAP` apart from the rest,
  is redated into the open window.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import polars as pl

from restock.config import StreamSettings
from restock.consumers.intake import Intake
from restock.consumers.watermark import RUN, Watermark
from restock.model.arrays import Floats
from restock.model.events import LOSS_SCHEMA, REQUEST_SCHEMA
from restock.model.summary import window_of

LEAP = 86400
CROWDED = 5_000_000
"""With this many events held, partitions that run ahead are paused, and slow ones left behind."""


class Closed(NamedTuple):
    """The events of any number of windows, in no order."""

    requests: pl.DataFrame
    losses: pl.DataFrame


class Windows:
    def __init__(self, stream: StreamSettings) -> None:
        self._stream = stream
        self._watermark = Watermark(stream.idle)
        self._held = Closed(pl.DataFrame(schema=REQUEST_SCHEMA), pl.DataFrame(schema=LOSS_SCHEMA))
        self._open: int | None = None
        self._guessed = False
        """The open window rests on a single event."""
        self._paused: set[Hashable] = set()
        self.redated = {"late": 0, "ahead": 0}

    @property
    def held_requests(self) -> int:
        return len(self._held.requests)

    @property
    def paused(self) -> set[Hashable]:
        """The partitions that should not be read until the others catch up."""
        return self._paused

    def advance(self, intake: Intake, now: float) -> Closed | None:
        """Take in what arrived, and let out the windows that this closes."""
        self._add(intake, now)
        crowded = sum(map(len, self._held)) >= CROWDED
        mark = self._watermark.at(now, patient=not crowded)
        self._paused = set()
        if mark is None or intake.ended:
            return self._flush() if any(map(len, self._held)) else None
        if crowded:
            self._paused = {name for name, time in self._watermark.reached.items() if time > mark}
        if mark == -math.inf:
            return None
        window = math.floor((mark - self._stream.lateness) / self._stream.window)
        if self._open is not None and window <= self._open:
            return None
        self._bring_back_strays(self._watermark.front, tolerated=RUN * len(intake.partitions))
        return self._close_before(window)

    def _add(self, intake: Intake, now: float) -> None:
        for name, partition in intake.partitions.items():
            self._watermark.track(name, partition.losses, partition.backlog, now)
        requests, losses = [self._held.requests], [self._held.losses]
        for arrival in intake.arrivals:
            if len(frame := arrival.frame):
                self._watermark.observe(arrival.partition, frame["time"].to_numpy(), now)
                self._check_the_guess(frame)
                kind = losses if intake.partitions[arrival.partition].losses else requests
                kind.append(self._without_late(frame))
        self._held = Closed(pl.concat(requests), pl.concat(losses))

    def _check_the_guess(self, frame: pl.DataFrame) -> None:
        """If nothing here is near the lone event that started time, time starts again."""
        if self._guessed and self._open is not None:
            self._guessed = False
            if ((frame["time"] - self._middle(self._open)).abs() > LEAP).all():
                self._open = None

    def _flush(self) -> Closed | None:
        front = self._watermark.front
        if self._open is not None:
            front = max(front, self._middle(self._open))
        else:  # there may be too few events for a run: go by the majority, if there is one
            times = np.sort(self._times())
            middle = (len(times) - 1) // 2
            if len(times) == 2 and times[1] - times[0] > LEAP:
                return None
            front, self._guessed = max(front, times[middle]), len(times) == 1
        self._bring_back_strays(front, tolerated=0)
        last = int(window_of(self._times(), self._stream.window).max())
        closed = self._close_before(last + 1)
        self._open = last
        return closed

    def _close_before(self, window: int) -> Closed | None:
        if not any(map(len, self._held)):
            return None
        if self._open is None:
            self._open_the_first(window)
        if self._open is None or window <= self._open:
            return None
        self._open = window
        due = [
            window_of(each["time"].to_numpy(), self._stream.window) < window for each in self._held
        ]
        closed = Closed(*(each.filter(flags) for each, flags in zip(self._held, due, strict=True)))
        self._held = Closed(
            *(each.filter(~flags) for each, flags in zip(self._held, due, strict=True))
        )
        return closed if any(map(len, closed)) else None

    def _open_the_first(self, before: int) -> None:
        """Time starts at the earliest event that is not a stray from long before the rest."""
        earliest = np.sort(self._times())[:RUN]
        leaps = np.flatnonzero(np.diff(earliest) > LEAP)
        start = earliest[leaps[-1] + 1 if len(leaps) else 0]
        if (first := math.floor(start / self._stream.window)) < before:
            self._open = first
            self._held = Closed(*map(self._without_late, self._held))

    def _bring_back_strays(self, front: float, tolerated: int) -> None:
        """A few events beyond a leap may be the start of a real one, so they are `tolerated`."""
        if front == -math.inf:
            return
        # While there is backlog, losses may rightly be days ahead of the requests read so far.
        judged = [True, not self._watermark.backlog]
        times = self._times() if all(judged) else self._held.requests["time"].to_numpy()
        ahead = np.r_[front, np.sort(times[times > front])]
        leaps = np.flatnonzero(np.diff(ahead) > LEAP)
        if len(leaps) and len(ahead) - 1 - leaps[0] > tolerated:
            last = ahead[leaps[0]]
            self._held = Closed(
                *(
                    self._redate(frame, frame["time"] > last, last, "ahead") if judge else frame
                    for frame, judge in zip(self._held, judged, strict=True)
                )
            )

    def _without_late(self, frame: pl.DataFrame) -> pl.DataFrame:
        if self._open is None:
            return frame
        late = pl.Series(window_of(frame["time"].to_numpy(), self._stream.window) < self._open)
        return self._redate(frame, late, self._middle(self._open), "late")

    def _redate(self, frame: pl.DataFrame, which: pl.Series, time: float, why: str) -> pl.DataFrame:
        if not (count := int(which.sum())):
            return frame
        self.redated[why] += count
        return frame.with_columns(time=pl.when(which).then(float(time)).otherwise("time"))

    def _middle(self, window: int) -> float:
        return (window + 0.5) * self._stream.window

    def _times(self) -> Floats:
        return np.concatenate([frame["time"].to_numpy() for frame in self._held])

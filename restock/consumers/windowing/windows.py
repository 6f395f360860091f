"""Holds events until their window of event time closes. It does no I/O and reads no clock.

- A window closes when the watermark has passed its end by the allowed lateness.
- When traffic stops, all the held events are released. The last window stays open for more events,
  so that a trickle of traffic cannot push time forward.
- No event is dropped. An event that is late, or a stray that is more than `LEAP` seconds apart from
  the rest, is redated: its time is changed so that it falls in an open window.
- When half of `stream.buffer` is in use, partitions that run ahead are paused, and quiet ones are
  not waited for. When all of it is in use, the oldest events are released before their window is
  due to close.
"""

import io
import math
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from restock.config import StreamSettings
from restock.consumers.poll_result import PollResult
from restock.consumers.windowing.watermark import Watermark
from restock.model.traffic.counting import COUNTED_SCHEMA, counted, events_in, weight_of
from restock.model.traffic.events import LOSS_SCHEMA
from restock.model.traffic.progress import RUN
from restock.model.traffic.summary import window_of
from restock.support.arrays import Floats, Records

LEAP = 86400


class ClosedWindows(NamedTuple):
    """This holds the requests and losses of any number of closed windows, in no order.

    The requests are in `COUNTED_SCHEMA`. `Windows` also uses this pair for the events that it still
    holds.
    """

    requests: pl.DataFrame
    losses: pl.DataFrame


class Windows:
    """This is the buffer that holds events, and releases them as their windows of time close."""

    def __init__(self, stream: StreamSettings) -> None:
        self._stream = stream
        self._watermark = Watermark(stream.idle)
        self._held = ClosedWindows(
            pl.DataFrame(schema=COUNTED_SCHEMA), pl.DataFrame(schema=LOSS_SCHEMA)
        )
        self._weight = 0
        self._open: int | None = None
        self._guessed = False
        """Whether the open window was chosen from a single event, whose time may be wrong."""
        self._paused: set[Hashable] = set()
        self.redated = {"late": 0, "ahead": 0}
        self.closed_early = 0
        """How many times windows were closed early because the buffer was full."""

    def state(self) -> dict[str, Any]:
        """Return everything that the buffer holds, as dicts, lists, JSON scalars and numpy arrays.

        Take it together with the consumer's `state()`, once every poll result has been through
        `advance` and every closed window has been processed. When both states are restored, the
        same windows come out as would have without the interruption.
        """
        return {
            "version": 1,
            "held": [_packed(frame) for frame in self._held],
            "open": self.open_at,
            "guessed": self._guessed,
            "redated": dict(self.redated),
            "closed_early": self.closed_early,
            "watermark": self._watermark.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from an earlier `state()`. The stream's settings may have changed since then."""
        self._held = ClosedWindows(*(pl.read_ipc(each.tobytes()) for each in state["held"]))
        self._weight = sum(map(weight_of, self._held))
        if state["open"] is not None:
            self._open = math.floor(state["open"] / self._stream.window)
        self._guessed, self.redated = state["guessed"], dict(state["redated"])
        self.closed_early = state["closed_early"]
        self._watermark.restore(state["watermark"])

    def keep_nodes(self, known: Collection[str]) -> None:
        """Forget the events of nodes that have left the fleet since `state()`."""
        requests, losses = (each.filter(pl.col("node").is_in(list(known))) for each in self._held)
        self._held = ClosedWindows(
            requests, losses.filter(pl.coalesce("peer", "node").is_in(list(known)))
        )
        self._weight = sum(map(weight_of, self._held))

    @property
    def held_requests(self) -> int:
        return events_in(self._held.requests)

    @property
    def paused(self) -> set[Hashable]:
        """The partitions that should not be read until the others catch up."""
        return self._paused

    @property
    def open_at(self) -> float | None:
        """A time in the oldest window that is still open."""
        return None if self._open is None else self._middle(self._open)

    @property
    def empty(self) -> bool:
        return not any(map(len, self._held))

    def has_room(self, besides: int) -> bool:
        """Whether `hold` can take more events without crowding the buffer.

        `besides` is the number of bytes of events that are held elsewhere, and count against the
        same limit.
        """
        return self._weight + max(self._weight, besides) < self._stream.buffer

    def advance(
        self, polled: PollResult, now: float, until: float | None = None
    ) -> ClosedWindows | None:
        """Add the polled events, and return the events of any windows that this closes.

        To retrace an earlier run, give that run's `open_at` as `until`. Only partitions with unread
        records are then waited for, and the window that contains `until` stays open.
        """
        self.hold(polled, now)
        closed = self._close_by_time(polled, now, until)
        if self._weight >= self._stream.buffer and (early := self._close_early()):
            return (
                ClosedWindows(*map(pl.concat, zip(closed, early, strict=True))) if closed else early
            )
        return closed

    def hold(self, polled: PollResult, now: float) -> None:
        """Add the polled events without closing any window."""
        if polled.partitions:  # a topic that is created again may have fewer partitions
            self._watermark.keep(polled.partitions)
        for name, partition in polled.partitions.items():
            self._watermark.track(name, partition.losses, partition.backlog, now)
        requests, losses = [self._held.requests], [self._held.losses]
        for arrival in polled.arrivals:
            frame, details = arrival.frame, arrival.counted
            times = details.times if details else frame["time"].to_numpy()
            if len(times):
                self._watermark.observe(arrival.partition, times, now, not details or details.whole)
            if len(frame):
                self._check_the_guess(frame)
                self._weight += weight_of(frame)
                if polled.partitions[arrival.partition].losses:
                    losses.append(self._without_late(frame))
                else:
                    requests.append(self._without_late(counted(frame)))
        self._held = ClosedWindows(pl.concat(requests), pl.concat(losses))

    def _close_by_time(
        self, polled: PollResult, now: float, until: float | None
    ) -> ClosedWindows | None:
        crowded = self._weight >= self._stream.buffer / 2
        patient = until is None and not (crowded and self._watermark.backlog)
        mark = self._watermark.at(now, patient)
        if mark is None and until is not None:
            mark = math.inf
        self._paused = set()
        if mark is None or polled.ended:
            return None if self.empty else self._flush()
        if crowded:
            self._paused = {
                name for name in polled.partitions if self._watermark.reached[name] > mark
            }
        mark = min(mark - self._stream.lateness, math.inf if until is None else until)
        if mark == -math.inf:
            return None
        window = math.floor(mark / self._stream.window)
        if self._open is not None and window <= self._open:
            return None
        self._bring_back_strays(self._watermark.front, tolerated=RUN * len(polled.partitions))
        return self._close_before(window)

    def _close_early(self) -> ClosedWindows | None:
        """Release the oldest windows, enough of them to hold at least a quarter of the rows.

        The last of those windows stays open for more events.
        """
        self.closed_early += 1
        if (front := self._watermark.front) > -math.inf:
            self._bring_back_strays(front, tolerated=0)
        times = self._times()
        quarter = float(np.partition(times, len(times) // 4)[len(times) // 4])
        if self._open is not None:
            front = max(front, self._middle(self._open))
        if quarter > front > -math.inf:  # event time must not pass what requests have reached
            quarter = front
            self._held = ClosedWindows(
                *(self._redate(each, each["time"] > front, front, "ahead") for each in self._held)
            )
        return self._close_through(math.floor(quarter / self._stream.window))

    def _check_the_guess(self, frame: pl.DataFrame) -> None:
        """Forget an open window that was guessed from one event, if no new event is near it."""
        if self._guessed and self._open is not None:
            self._guessed = False
            if ((frame["time"] - self._middle(self._open)).abs() > LEAP).all():
                self._open = None

    def _flush(self) -> ClosedWindows | None:
        """Release all the held events, because traffic has stopped or the input has ended."""
        front = self._watermark.front
        if self._open is not None:
            front = max(front, self._middle(self._open))
        else:  # too few events may have come to set the front, so go by the majority, if any
            times = np.sort(self._times())
            middle = (len(times) - 1) // 2
            if len(times) == 2 and times[1] - times[0] > LEAP:
                return None
            front, self._guessed = max(front, times[middle]), len(times) == 1
        self._bring_back_strays(front, tolerated=0)
        return self._close_through(int(window_of(self._times(), self._stream.window).max()))

    def _close_through(self, last: int) -> ClosedWindows | None:
        """Release the events up to and including window `last`, and leave that window open."""
        closed = self._close_before(last + 1)
        self._open = last
        return closed

    def _close_before(self, window: int) -> ClosedWindows | None:
        if self.empty:
            return None
        if self._open is None:
            self._open_the_first(window)
        if self._open is None or window <= self._open:
            return None
        self._open = window
        due = [
            window_of(each["time"].to_numpy(), self._stream.window) < window for each in self._held
        ]
        closed = ClosedWindows(
            *(each.filter(flags) for each, flags in zip(self._held, due, strict=True))
        )
        self._held = ClosedWindows(
            *(each.filter(~flags) for each, flags in zip(self._held, due, strict=True))
        )
        self._weight -= sum(map(weight_of, closed))
        return closed if any(map(len, closed)) else None

    def _open_the_first(self, before: int) -> None:
        """Open the first window, at the earliest event that is not a stray from long before."""
        if math.floor((times := self._times()).min() / self._stream.window) >= before:
            return
        earliest = np.sort(times)[:RUN]
        leaps = np.flatnonzero(np.diff(earliest) > LEAP)
        start = earliest[leaps[-1] + 1 if len(leaps) else 0]
        if (first := math.floor(start / self._stream.window)) < before:
            self._open = first
            self._held = ClosedWindows(*map(self._without_late, self._held))

    def _bring_back_strays(self, front: float, tolerated: int) -> None:
        """Redate the events that lie ahead of `front`, beyond a gap of more than `LEAP` seconds.

        A few such events may be the first after a real gap in traffic, of which too few have come
        to move the front. So they are left alone unless there are more than `tolerated` of them.
        """
        if front == -math.inf:
            return
        # While there is backlog, losses may rightly be days ahead of the requests read so far.
        judged = [True, not self._watermark.backlog]
        times = self._times() if all(judged) else self._held.requests["time"].to_numpy()
        ahead = np.r_[front, np.sort(times[times > front])]
        leaps = np.flatnonzero(np.diff(ahead) > LEAP)
        if len(leaps) and len(ahead) - 1 - leaps[0] > tolerated:
            last = ahead[leaps[0]]
            self._held = ClosedWindows(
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
        if not which.any():
            return frame
        self.redated[why] += events_in(frame.filter(which))
        return frame.with_columns(time=pl.when(which).then(float(time)).otherwise("time"))

    def _middle(self, window: int) -> float:
        return (window + 0.5) * self._stream.window

    def _times(self) -> Floats:
        return np.concatenate([frame["time"].to_numpy() for frame in self._held])


def _packed(frame: pl.DataFrame) -> Records:
    """Return the frame as the bytes of an Arrow file, a standard that later polars will read."""
    file = io.BytesIO()
    frame.write_ipc(file, compression="lz4", compat_level=pl.CompatLevel.oldest())
    return np.frombuffer(file.getbuffer(), np.uint8)

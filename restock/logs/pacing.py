"""Requests released at the pace at which they were made."""

import time
from collections.abc import Callable, Iterable, Iterator
from threading import Event

import polars as pl

TICK_SECONDS = 0.05
"""Requests that fall due this close together are released together."""


def paced(
    frames: Iterable[pl.DataFrame],
    speed: float,
    stop: Event | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[pl.DataFrame]:
    """Slices of time-ordered frames, `speed` times as fast as the log. 0 is flat out.

    No request is early, and a slow reader catches up. The slices end as soon as `stop` is set.
    """
    stop = stop or Event()
    origin: tuple[float, float] | None = None
    for frame in frames:
        while not frame.is_empty():
            if stop.is_set():
                return
            due = len(frame)
            if speed:
                first_time, began = origin = origin or (frame["time"][0], clock())
                log_time = first_time + (clock() - began) * speed
                due = frame["time"].search_sorted(log_time, side="right")
                if not due:
                    wait = (frame["time"][0] - log_time) / speed
                    stop.wait(min(max(wait, TICK_SECONDS), 3600))
                    continue
            yield frame[:due]
            frame = frame[due:]

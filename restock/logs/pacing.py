"""This module releases a log's requests at their original pace, or at a multiple of it."""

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
    """Yield slices of time-ordered frames as they fall due, `speed` times as fast as the log.

    A speed of 0 means no waiting. No request is released early, and a caller that falls behind gets
    larger slices until it has caught up. The slices end as soon as `stop` is set.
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

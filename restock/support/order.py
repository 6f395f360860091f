"""Sorting events into an order that does not depend on how they arrived."""

import numpy as np
import polars as pl


def in_order(events: pl.DataFrame) -> pl.DataFrame:
    """The same as sorting on every column, of which `time` is the first.

    Text is slow to sort, so only the rows that share their time with another are compared further.
    """
    events = events.rechunk()
    if not events["time"].is_sorted():
        events = events.sort("time")
    same = np.diff(events["time"].to_numpy()) == 0
    tied = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    if not len(tied):
        return events
    ties = events[tied]
    known = [column.name for column in ties if column.count()]
    order = np.arange(len(events))
    order[tied] = tied[ties.select(pl.arg_sort_by(known)).to_series().to_numpy()]
    return events[order]

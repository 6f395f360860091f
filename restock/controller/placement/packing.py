"""Which copies a node takes, when what each would save there is already known."""

from typing import Any

import numpy as np

from restock.controller.placement.problem import Problem
from restock.support.arrays import Floats, Ints, Records
from restock.support.kernels import inline, kernel


def packed(problem: Problem, node: int, gains: Floats, space: Records | None = None) -> Floats:
    """Fill one node, the most gain per byte first. `gains` has a value for each object.

    Returns `gains` with 0 for the copies that do not fit or are not worth their space. If `space`
    is given, the bytes of the chosen copies are subtracted from it in place.
    """
    rows = np.flatnonzero((gains > 0) & problem.open[:, node])
    weights = np.where(problem.held[rows, node], problem.stickiness, 1)
    scores = gains[rows] * weights / np.maximum(problem.size[rows], 1)
    order = np.argsort(-scores, kind="stable")
    rows, here = rows[order], problem.space[[node]] if space is None else space[node : node + 1]
    taken = rows[: _pack(rows, scores[order], problem.size[rows], here)]
    chosen = np.zeros_like(gains)
    chosen[taken] = gains[taken]
    return chosen


@inline
def earns(here: Any, size: int, score: float) -> bool:
    """Whether a copy fits the node whose `SPACE` record is `here`, and is worth its space there.

    `score` is the copy's gain per byte, in ms an hour.
    """
    if size > here["room"] or score <= here["floor"] or score * max(size, 1) < here["least"]:
        return False
    return bool(score * max(here["unpinned"] - size / 2, 1) > here["space_value"])


@kernel
def _pack(rows: Ints, scores: Floats, size: Ints, space: Records) -> int:
    """Move the rows that are taken to the front, and return how many there are."""
    here, taken = space[0], 0
    for at in range(len(rows)):
        if earns(here, size[at], scores[at]):
            here["room"] -= size[at]
            here["unpinned"] -= size[at]
            rows[taken] = rows[at]
            taken += 1
    return taken

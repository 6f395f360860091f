"""Which copies a node takes, when what each would save there is already known."""

from typing import Any

import numpy as np

from restock.controller.placement.problem import Problem
from restock.support.arrays import Floats, Ints, Records
from restock.support.kernels import inline, kernel


def packed(problem: Problem, node: int, gains: Floats, space: Records | None = None) -> Floats:
    """These gains, one for each object, with 0 for the copies that do not fit or earn the space.

    The most gain per byte goes first. What is taken comes out of `space`, if that is given.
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
    """Whether a copy with this gain per byte fits a node's `SPACE` record, and pays for it."""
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

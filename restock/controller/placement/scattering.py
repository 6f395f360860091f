"""Putting a given number of replicas of each object on nodes drawn at random."""

import numpy as np

from restock.controller.placement.packing import packed
from restock.controller.placement.problem import Problem
from restock.support.arrays import Flags, Floats, Ints
from restock.support.kernels import kernel


def scattered(problem: Problem, replicas: Ints) -> Floats:
    """Put each object on as many random nodes as `replicas` says, and return the copies' gains.

    `replicas` includes the fixed copies. Held copies are chosen before any new one. A node's chance
    grows with its room and with its demand for the object. Where those are even, the result is the
    uniform random graph of Leconte et al.
    """
    rates, wanted = problem.rates, replicas - problem.fixed.sum(axis=1)
    worth = (rates * problem.origin_ms()).sum(axis=1)
    order = np.argsort(-worth / np.maximum(problem.size, 1), kind="stable")
    waits = np.random.default_rng(problem.seed).exponential(size=rates.shape)
    weights = (rates + rates.mean(axis=1, keepdims=True)) / waits * problem.open
    chosen, room = np.zeros(rates.shape, bool), problem.space["room"].copy()
    size, scratch = np.ascontiguousarray(problem.size), np.zeros(len(room))
    for among in (problem.held, True):
        _draw(chosen, wanted, room, order, size, weights * (among & ~chosen), scratch)
    gains = chosen * (worth / np.maximum(replicas, 1))[:, None]
    return np.column_stack([packed(problem, node, gains[:, node]) for node in range(len(room))])


@kernel
def _draw(
    chosen: Flags, wanted: Ints, room: Ints, order: Ints, size: Ints, weights: Floats, keys: Floats
) -> None:
    """Choose each object's nodes by a weighted draw without replacement.

    The caller has divided each weight by an exponential random number. Taking the largest results
    is then the same as such a draw.
    """
    for row in order:
        able = 0
        for node in range(len(room)):
            keys[node] = weights[row, node] * max(room[node], 1) * (room[node] >= size[row])
            able += keys[node] > 0
        for _ in range(min(wanted[row], able)):
            best = 0
            for node in range(len(room)):
                if keys[node] > keys[best]:
                    best = node
            keys[best], chosen[row, best] = 0, True
            room[best] -= size[row]
            wanted[row] -= 1

"""Swapping: each node in turn trades its least useful copies for better ones, until none can.

What a copy saves depends only on the other nodes' copies of the same object, so a node makes all
its swaps at once. A node starts from what it pins now, which leaves little to do in most
rounds, or else from its own favourites.
"""

import numpy as np

from restock.controller.placement.packing import packed
from restock.controller.placement.problem import Problem
from restock.support.arrays import Flags, Floats
from restock.support.kernels import kernel

_MOST_PASSES = 20
_NEGLIGIBLE = 1e-3
"""A node keeps its copies unless swapping raises their total gain by more than this share."""


def swapping(problem: Problem) -> Floats:
    """Each node in turn swaps its least useful copies for better ones."""
    placed = np.zeros(problem.rates.shape, np.float32)
    holds, gains = problem.held | problem.fixed, np.zeros(len(placed), np.float32)
    alone = problem.rates * problem.origin_ms()
    for node in np.flatnonzero(~problem.held.any(axis=0)).tolist():
        holds[:, node] |= packed(problem, node, alone[:, node]) > 0
    rates = np.ascontiguousarray(problem.rates, np.float32)
    latency_ms = np.ascontiguousarray(problem.fleet.latency_ms.T, np.float32)
    costs = (
        rates,
        problem.origin_ms(),
        latency_ms,
        problem.peer_price_ms(),
        np.zeros_like(latency_ms[0]),
    )
    for done in range(_MOST_PASSES):
        swapped = False
        for node in range(len(problem.fleet)):
            _weigh(gains, holds, node, *costs)
            weights = np.where(problem.held[:, node], problem.stickiness, 1)
            present, best = gains * (placed[:, node] > 0), packed(problem, node, gains)
            better = not done or best @ weights > present @ weights * (1 + _NEGLIGIBLE)
            placed[:, node] = best if better else present
            holds[:, node] = (placed[:, node] > 0) | problem.fixed[:, node]
            swapped |= bool(better)
        if not swapped:
            break
    return placed


@kernel
def _weigh(
    gains: Floats,
    holds: Flags,
    holder: int,
    rates: Floats,
    origin_ms: Floats,
    latency_ms: Floats,
    peer_price_ms: Floats,
    cost_ms: Floats,
) -> None:
    """Write into `gains` the ms an hour that each object would save at `holder`.

    `latency_ms` is transposed, so that it has a row for each holder.
    """
    nodes = len(cost_ms)
    for row in range(len(gains)):
        for node in range(nodes):
            cost_ms[node] = origin_ms[row, node]
        for other in range(nodes):
            if holds[row, other] and other != holder:
                for node in range(nodes):
                    cost_ms[node] = min(cost_ms[node], latency_ms[other, node] + peer_price_ms[row])
                cost_ms[other] = 0
        gain = np.float32(0)
        for node in range(nodes):
            now_ms = (
                np.float32(0) if node == holder else latency_ms[holder, node] + peer_price_ms[row]
            )
            gain += rates[row, node] * max(cost_ms[node] - now_ms, np.float32(0))
        gains[row] = gain

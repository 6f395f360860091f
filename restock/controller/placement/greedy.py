"""Lazy greedy on gain per byte (Minoux, 1978).

A copy's gain is what it saves every node over that node's next-best source. A gain only shrinks
as copies are added and nodes fill, so an object waits in a heap under its last known best, and is
looked at again only when it comes to the top.
"""

import numpy as np

from restock.controller.placement.problem import Problem
from restock.model.arrays import Flags, Floats, Ints, Records, record
from restock.model.index import NONE
from restock.model.kernels import inline, kernel

_OFFER = record(score="f4", gain="f4", row="i4", node="i4")


def greedy(problem: Problem) -> Floats:
    gains = np.zeros(problem.rates.shape, np.float32)
    _place(
        gains,
        np.ascontiguousarray(problem.rates, np.float32),
        problem.origin_ms(),
        problem.reach_ms,
        (problem.size * problem.peer_cost / 1e6).astype(np.float32),
        np.ascontiguousarray(problem.size),
        problem.space.copy(),
        problem.fixed,
        problem.held,
        float(problem.stickiness),
        np.zeros(len(gains) + 1, _OFFER),
    )
    return gains


@kernel
def _place(
    gains: Floats,
    rates: Floats,
    cost_ms: Floats,
    reach_ms: Floats,
    toll_ms: Floats,
    size: Ints,
    space: Records,
    fixed: Flags,
    held: Flags,
    stickiness: float,
    heap: Records,
) -> None:
    """`cost_ms` is what a request costs with the copies so far, and `toll_ms` a peer hop's price."""
    nodes, waiting = len(space), len(gains)
    for row in range(waiting):
        for node in range(nodes):
            if fixed[row, node]:
                _add_copy(cost_ms, reach_ms, toll_ms[row], row, node)
        heap[row]["score"], heap[row]["row"], heap[row]["node"] = np.inf, row, NONE
    while waiting:
        offer = heap[0]
        row, node = offer["row"], offer["node"]
        if node != NONE and _earns(space, node, size[row], offer["score"]):
            gains[row, node] = offer["gain"]
            space[node]["room"] -= size[row]
            space[node]["unpinned"] -= size[row]
            _add_copy(cost_ms, reach_ms, toll_ms[row], row, node)
        offer["score"], offer["node"] = 0, NONE
        for node in range(nodes):
            if space[node]["room"] >= size[row] and gains[row, node] == 0:
                gain = _gain(rates, cost_ms, reach_ms, toll_ms[row], row, node)
                score = np.float32(
                    gain * (stickiness if held[row, node] else 1) / max(size[row], 1)
                )
                if score > offer["score"] and _earns(space, node, size[row], score):
                    offer["score"], offer["gain"], offer["node"] = score, gain, node
        if offer["node"] == NONE:
            waiting -= 1
            heap[0] = heap[waiting]
        _sink(heap, waiting)


@inline
def _earns(space: Records, node: int, size: int, score: float) -> bool:
    here = space[node]
    price = max(here["floor"], here["rent"] / max(here["unpinned"] - size / 2, 1))
    return bool(size <= here["room"] and score > price)


@inline
def _gain(
    rates: Floats, cost_ms: Floats, reach_ms: Floats, toll_ms: float, row: int, holder: int
) -> float:
    gain = zero = np.float32(0)
    for node in range(len(reach_ms)):
        through = zero if node == holder else reach_ms[holder, node] + toll_ms
        gain += rates[row, node] * max(cost_ms[row, node] - through, zero)
    return float(gain)


@inline
def _add_copy(cost_ms: Floats, reach_ms: Floats, toll_ms: float, row: int, holder: int) -> None:
    for node in range(len(reach_ms)):
        cost_ms[row, node] = min(cost_ms[row, node], reach_ms[holder, node] + toll_ms)
    cost_ms[row, holder] = 0


@inline
def _sink(heap: Records, length: int) -> None:
    """Move the top offer down to its place. The last record is scratch space."""
    spare = len(heap) - 1
    heap[spare] = heap[0]
    at = 0
    while 2 * at + 1 < length:
        child = 2 * at + 1
        child += child + 1 < length and heap[child + 1]["score"] > heap[child]["score"]
        if heap[child]["score"] <= heap[spare]["score"]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[spare]

"""Lazy greedy on gain per byte (Minoux, 1978).

A copy's gain is what it saves every node over that node's next-best source. A gain only shrinks
as copies are added and nodes fill, so an object waits in a heap under its last known best, and is
looked at again only when it comes to the top.
"""

from typing import Any

import numpy as np

from restock.controller.placement.problem import Problem
from restock.model.arrays import Flags, Floats, Ints, Records, record
from restock.model.kernels import inline, kernel

_OFFER = record(score="f4", row="i4", node="i4")


def greedy(problem: Problem) -> Floats:
    placed = np.zeros(problem.rates.shape, np.float32)
    weights = np.where(problem.held, np.float32(problem.stickiness), np.float32(1))
    weights /= np.maximum(problem.size, 1).astype(np.float32)[:, None]
    _place(
        placed,
        np.zeros_like(placed),
        weights,
        np.ascontiguousarray(problem.rates, np.float32),
        problem.origin_ms(),
        np.ascontiguousarray(problem.fleet.latency_ms, np.float32),
        (problem.size * problem.peer_cost / 1e6).astype(np.float32),
        np.ascontiguousarray(problem.size),
        problem.space.copy(),
        problem.fixed,
        np.zeros(len(placed) + 1, _OFFER),
    )
    return placed


@kernel
def _place(
    placed: Floats,
    gains: Floats,
    weights: Floats,
    rates: Floats,
    cost_ms: Floats,
    latency_ms: Floats,
    toll_ms: Floats,
    size: Ints,
    space: Records,
    fixed: Flags,
    heap: Records,
) -> None:
    """`cost_ms` is what a request costs with the copies so far, and `gains` what one more would
    save. `toll_ms` is the price of an object's bytes on a peer hop.
    """
    waiting = 0
    for row in range(len(placed)):
        for node in range(len(space)):
            _credit(
                gains, latency_ms, toll_ms[row], row, node, rates[row, node], 0, cost_ms[row, node]
            )
        for node in range(len(space)):
            if fixed[row, node]:
                _add_copy(gains, rates, cost_ms, latency_ms, toll_ms[row], row, node)
        waiting += _renew(heap[waiting], gains, weights, space, size[row], row)
    for at in range(waiting // 2 - 1, -1, -1):
        _sink(heap, at, waiting)
    while waiting:
        row, node = heap[0]["row"], heap[0]["node"]
        if _earns(space[node], size[row], heap[0]["score"]):
            placed[row, node] = gains[row, node]
            space[node]["room"] -= size[row]
            space[node]["unpinned"] -= size[row]
            _add_copy(gains, rates, cost_ms, latency_ms, toll_ms[row], row, node)
        if not _renew(heap[0], gains, weights, space, size[row], row):
            waiting -= 1
            heap[0] = heap[waiting]
        _sink(heap, 0, waiting)


@inline
def _renew(offer: Any, gains: Floats, weights: Floats, space: Records, size: int, row: int) -> bool:
    """Make an offer of the object's best copy, if any earns its space."""
    offer["score"], offer["row"] = 0, row
    for node in range(len(space)):
        score = gains[row, node] * weights[row, node]
        if score > offer["score"] and _earns(space[node], size, score):
            offer["score"], offer["node"] = score, node
    return bool(offer["score"] > 0)


@inline
def _earns(here: Any, size: int, score: float) -> bool:
    if size > here["room"] or score <= here["floor"] or score * max(size, 1) < here["least"]:
        return False
    return bool(score * max(here["unpinned"] - size / 2, 1) > here["rent"])


@inline
def _add_copy(
    gains: Floats,
    rates: Floats,
    cost_ms: Floats,
    latency_ms: Floats,
    toll_ms: float,
    row: int,
    holder: int,
) -> None:
    for node in range(len(latency_ms)):
        now_ms: Any = np.float32(0) if node == holder else latency_ms[node, holder] + toll_ms
        if now_ms < cost_ms[row, node]:
            _credit(
                gains, latency_ms, toll_ms, row, node, -rates[row, node], now_ms, cost_ms[row, node]
            )
            cost_ms[row, node] = now_ms
    gains[row, holder] = -np.inf


@inline
def _credit(
    gains: Floats,
    latency_ms: Floats,
    toll_ms: float,
    row: int,
    node: int,
    rate: float,
    low_ms: float,
    high_ms: float,
) -> None:
    """Add to each holder's gain what it could save of this node's cost between the two levels."""
    low, own = np.float32(low_ms), gains[row, node]
    for holder in range(len(latency_ms)):
        saved = high_ms - max(latency_ms[node, holder] + toll_ms, low)
        gains[row, holder] += rate * max(saved, np.float32(0))
    gains[row, node] = own + rate * (high_ms - low)


@inline
def _sink(heap: Records, at: int, length: int) -> None:
    """Move an offer down to its place. The last record is scratch space."""
    spare = len(heap) - 1
    heap[spare] = heap[at]
    while 2 * at + 1 < length:
        child = 2 * at + 1
        child += child + 1 < length and heap[child + 1]["score"] > heap[child]["score"]
        if heap[child]["score"] <= heap[spare]["score"]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = heap[spare]

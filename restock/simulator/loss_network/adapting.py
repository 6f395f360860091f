"""A loss creates a replica, on an idle node, in place of another object's (section V-A)."""

import numpy as np
from numpy.typing import NDArray

from restock.simulator.loss_network.records import NetworkState, Rule, below, uniform
from restock.support.arrays import Flags, Ints
from restock.support.hash_index import NONE
from restock.support.kernels import inline, kernel

_RANDOM, _LFL = int(Rule.RANDOM), int(Rule.LFL)


@kernel
def add_replicas(state: NetworkState, holds: Flags) -> None:
    """Give the network the replicas flagged in `holds`, which has a row for each object."""
    for row in range(len(state.objects)):
        for node in range(len(state.nodes)):
            if holds[row, node]:
                _add(state, row, node)


@kernel
def read_replicas(state: NetworkState, holds: Flags) -> None:
    """Flag the network's replicas in `holds`, which has a row for each object."""
    for row in range(len(state.objects)):
        for at in range(state.objects[row]["replicas"]):
            holds[row, state.holders[row, at]] = True


@kernel
def lose(state: NetworkState, rows: Ints, nodes: Ints) -> None:
    for at in range(len(rows)):
        replicate(state, rows[at], nodes[at])


@inline
def replicate(state: NetworkState, row: int, only: int) -> None:
    """Note the loss and add a replica, at the node `only` unless that is `NONE`."""
    whole, lost = state.whole[0], state.objects[row]
    whole["clock"] += 1 / len(state.objects)  # LFL remembers about one loss for each object
    recent = whole["clock"]
    lost["lost"] = np.logaddexp(lost["lost"], recent) if whole["rule"] == _LFL else recent
    if not _mark_able(state, row, only):
        return
    node = _with_room(state, lost["size"])
    if node == NONE and only == NONE:
        victim = _victim_anywhere(state)
        node = _able_holder(state, victim)
        _remove(state, victim, node)
    elif node == NONE:
        node = only
    while state.nodes[node]["room"] < lost["size"]:
        _remove(state, _victim_at(state, node), node)
    _add(state, row, node)


@inline
def _mark_able(state: NetworkState, row: int, only: int) -> bool:
    """Mark the idle nodes that lack the object and are large enough. Returns whether any is."""
    able, size = 0, state.objects[row]["size"]
    for node in range(len(state.nodes)):
        here = state.nodes[node]
        here["able"] = (here["idle"] > 0) & (here["capacity"] >= size) & (only in (NONE, node))
        able += here["able"]
    for at in range(state.objects[row]["replicas"]):
        here = state.nodes[state.holders[row, at]]
        able -= here["able"]
        here["able"] = False
    return able > 0


@inline
def _with_room(state: NetworkState, size: int) -> int:
    chosen, seen = NONE, 0
    for node in range(len(state.nodes)):
        if state.nodes[node]["room"] >= size and state.nodes[node]["able"]:
            seen += 1
            chosen = node if below(state.whole[0], seen) == 0 else chosen
    return chosen


@inline
def _victim_anywhere(state: NetworkState) -> int:
    """The lowest-ranked object that has a replica on a node marked `able`.

    There always is one, because a node that is large enough but has no room must hold something.
    """
    victim, lowest = NONE, np.inf
    for row in range(len(state.objects)):
        rank = _rank(state, row)
        if rank < lowest and _able_holder(state, row) != NONE:
            victim, lowest = row, rank
    return victim


@inline
def _victim_at(state: NetworkState, node: int) -> int:
    victim, lowest = NONE, np.inf
    for at in range(state.nodes[node]["objects"]):
        rank = _rank(state, state.held[node, at])
        if rank < lowest:
            victim, lowest = state.held[node, at], rank
    return victim


@inline
def _rank(state: NetworkState, row: int) -> float:
    whole = state.whole[0]
    return uniform(whole) if whole["rule"] == _RANDOM else float(state.objects[row]["lost"])


@inline
def _able_holder(state: NetworkState, row: int) -> int:
    """A random holder of the object among the nodes marked `able`, or `NONE`."""
    chosen, seen = NONE, 0
    for at in range(state.objects[row]["replicas"]):
        if state.nodes[state.holders[row, at]]["able"]:
            seen += 1
            chosen = state.holders[row, at] if below(state.whole[0], seen) == 0 else chosen
    return chosen


@inline
def _add(state: NetworkState, row: int, node: int) -> None:
    state.holders[row, state.objects[row]["replicas"]] = node
    state.held[node, state.nodes[node]["objects"]] = row
    _count(state, row, node, 1)


@inline
def _remove(state: NetworkState, row: int, node: int) -> None:
    _take_out(state.holders[row], state.objects[row]["replicas"], node)
    _take_out(state.held[node], state.nodes[node]["objects"], row)
    _count(state, row, node, -1)


@inline
def _count(state: NetworkState, row: int, node: int, change: int) -> None:
    replicated, here = state.objects[row], state.nodes[node]
    replicated["replicas"] += change
    replicated["slots"] += change * here["slots"]
    replicated["idle"] += change * here["idle"]
    here["objects"] += change
    here["room"] -= change * replicated["size"]
    state.whole[0]["replicas"] += change


@inline
def _take_out(values: NDArray[np.uint32], length: int, value: int) -> None:
    at = 0
    while values[at] != value:
        at += 1
    values[at] = values[length - 1]

"""What a simulated node holds.

A node keeps unpinned copies in its main queue. If the layout has a `front`, copies of objects that
another node owns go in a separate front queue.

Invariant: a node's pinned, main and front bytes add up to at most its capacity. Only filled pins
take space, so the queues get whatever the pins have not claimed yet.
"""

import numpy as np

from restock.simulator import eviction
from restock.simulator.records import FREE, FRONT, GHOST, MAIN, PINNED, SimulatorState
from restock.simulator.routing import owner_of
from restock.support.arrays import Ints
from restock.support.hash_index import NONE, delete, pair_key, put
from restock.support.kernels import inline, kernel

_GHOST_BYTES = 1024
"""A ghost counts as at least this large, which bounds how many there are."""


@inline
def touch(state: SimulatorState, row: int) -> None:
    """Record a hit."""
    copy = state.copies[row]
    copy["hits"] += 1
    _stamp(state, row)
    if copy["place"] != PINNED:
        _detach(state, row)
        _attach(state, row, copy["place"], False)


@inline
def keep(
    state: SimulatorState,
    row: int,
    node: int,
    digest: np.uint64,
    size: int,
    born: float,
    pinned: bool,
) -> None:
    """Offer a node an object that passed through it. `row` is its stale copy or ghost, if any."""
    known = row != NONE
    if known:
        _detach(state, row)
    else:
        row = _allocate(state, node, digest)
    copy = state.copies[row]
    copy["size"] = size
    copy["born"] = born
    copy["hits"] = 1
    _stamp(state, row)
    here = state.nodes[node]
    if pinned and here["pinned_bytes"] + size <= here["capacity"]:
        _attach(state, row, PINNED, False)
        trim(state, node)
        return
    place = _queue_for(state, node, digest)
    limit = _limit(state, node, place)
    if size > limit or (here["eviction"] == eviction.SECOND_HIT and not known):
        _remember(state, row)
    elif here["eviction"] == eviction.LFU:  # evict first, or the new copy itself would go
        _shrink(state, node, place, limit - size)
        _attach(state, row, place, False)
    else:
        _attach(state, row, place, False)
        _shrink(state, node, place, limit)  # under GDSF this may evict the new copy itself


@inline
def promote(state: SimulatorState, row: int) -> None:
    """Pin a copy that the node already has, if its pins leave room."""
    copy = state.copies[row]
    here = state.nodes[copy["node"]]
    if copy["place"] < GHOST and here["pinned_bytes"] + copy["size"] <= here["capacity"]:
        _detach(state, row)
        _attach(state, row, PINNED, False)
        trim(state, copy["node"])


@inline
def demote(state: SimulatorState, row: int) -> None:
    """Unpin a copy. It stays until its space is needed."""
    copy = state.copies[row]
    if copy["place"] == PINNED:
        _detach(state, row)
        _attach(state, row, _queue_for(state, copy["node"], copy["digest"]), True)
        trim(state, copy["node"])


@kernel
def discard(state: SimulatorState, rows: Ints) -> None:
    for row in rows:
        _detach(state, row)
        _release(state, row)


@kernel
def requeue(state: SimulatorState, rows: Ints, rule: int) -> None:
    """Put unpinned copies, given oldest first, into the queues of a new layout and rule."""
    for row in rows:
        _detach(state, row)
    for node in range(len(state.nodes)):
        state.nodes[node]["eviction"] = eviction.LRU if state.nodes[node]["avoided"] else rule
    for row in rows:
        copy = state.copies[row]
        _attach(state, row, _queue_for(state, copy["node"], copy["digest"]), False)
    for node in range(len(state.nodes)):
        trim(state, node)


@inline
def trim(state: SimulatorState, node: int) -> None:
    for place in range(GHOST):
        _shrink(state, node, place, _limit(state, node, place))


@inline
def _queue_for(state: SimulatorState, node: int, digest: np.uint64) -> int:
    split = state.nodes[node]["front"] >= 0
    return FRONT if split and owner_of(state, node, digest, 0) != node else MAIN


@inline
def _limit(state: SimulatorState, node: int, place: int) -> int:
    here = state.nodes[node]
    unpinned: int = here["capacity"] - here["pinned_bytes"]
    front = int(unpinned * max(here["front"], 0))
    return front if place == FRONT else unpinned - front


@inline
def _shrink(state: SimulatorState, node: int, place: int, limit: int) -> None:
    queue = state.queues[node, place]
    while queue["bytes"] > limit:
        row = queue["first"]
        queue["clock"] = state.copies[row]["priority"]
        _detach(state, row)
        _remember(state, row)


@inline
def _remember(state: SimulatorState, row: int) -> None:
    """Turn a detached copy into a ghost, and forget the oldest ghosts if there are too many."""
    copy = state.copies[row]
    limit = state.fleet[0]["ghost_share"] * state.nodes[copy["node"]]["capacity"]
    copy["size"] = max(copy["size"], _GHOST_BYTES)
    if copy["size"] > limit:
        _release(state, row)
        return
    ghosts = state.queues[copy["node"], GHOST]
    _attach(state, row, GHOST, False)
    while ghosts["bytes"] > limit:
        oldest = ghosts["first"]
        _detach(state, oldest)
        _release(state, oldest)


@inline
def _attach(state: SimulatorState, row: int, place: int, cold: bool) -> None:
    copy = state.copies[row]
    copy["place"] = place
    if place == PINNED:
        state.nodes[copy["node"]]["pinned_bytes"] += copy["size"]
    else:
        eviction.add(_rule(state, row), state.copies, state.queues[copy["node"], place], row, cold)


@inline
def _detach(state: SimulatorState, row: int) -> None:
    copy = state.copies[row]
    place = copy["place"]
    if place == PINNED:
        state.nodes[copy["node"]]["pinned_bytes"] -= copy["size"]
    else:
        eviction.remove(_rule(state, row), state.copies, state.queues[copy["node"], place], row)


@inline
def _rule(state: SimulatorState, row: int) -> int:
    copy = state.copies[row]
    return eviction.LRU if copy["place"] == GHOST else int(state.nodes[copy["node"]]["eviction"])


@inline
def _stamp(state: SimulatorState, row: int) -> None:
    state.fleet[0]["tick"] += 1
    state.copies[row]["used"] = state.fleet[0]["tick"]


@inline
def _allocate(state: SimulatorState, node: int, digest: np.uint64) -> int:
    fleet = state.fleet[0]
    row: int = fleet["free_copy"]
    copy = state.copies[row]
    fleet["free_copy"] = copy["after"]
    fleet["free_copies"] -= 1
    copy["digest"] = digest
    copy["node"] = node
    put(state.copy_index, pair_key(digest, node), row)
    return row


@inline
def _release(state: SimulatorState, row: int) -> None:
    fleet, copy = state.fleet[0], state.copies[row]
    delete(state.copy_index, pair_key(copy["digest"], copy["node"]))
    copy["place"] = FREE
    copy["after"] = fleet["free_copy"]
    fleet["free_copy"] = row
    fleet["free_copies"] += 1

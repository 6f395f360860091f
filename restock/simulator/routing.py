"""Where a miss goes, by the rules in `model.plan`. Only the plan is consulted, never a peer."""

import numpy as np

from restock.model.fleet import ORIGIN
from restock.model.index import NONE
from restock.model.kernels import inline
from restock.model.keys import SLOTS
from restock.simulator.records import State


@inline
def next_hop(state: State, pin: int, digest: np.uint64, size: int, entry: int, here: int) -> int:
    """The node to ask after `here`, for a request that arrived at `entry`.

    `pin` is the first of the object's pins.
    """
    limit_ms = state.nodes[here]["origin_ms"] + size * state.fleet[0]["detour_ms_a_byte"]
    holder = _holder(state, pin, entry, here, limit_ms)
    if holder != ORIGIN or here != entry:
        return holder
    owner = owner_of(state, here, digest)
    if owner == ORIGIN or state.nodes[owner]["avoided"]:
        return ORIGIN
    return ORIGIN if owner == here else owner


@inline
def owner_of(state: State, node: int, digest: np.uint64) -> int:
    slot = (digest >> np.uint64(32)) % np.uint64(SLOTS)
    return int(state.owners[state.nodes[node]["group"], slot])


@inline
def pins_at(state: State, pin: int, node: int) -> bool:
    while pin != NONE and state.pins[pin]["node"] != node:
        pin = state.pins[pin]["after"]
    return pin != NONE


@inline
def _holder(state: State, first: int, entry: int, here: int, limit_ms: float) -> int:
    nearest, nearest_ms = ORIGIN, np.inf
    choices, spread = 0, False
    pin = first
    while pin != NONE:
        node = state.pins[pin]["node"]
        spread |= state.pins[pin]["spread"]
        if _worth_asking(state, node, entry, here, limit_ms):
            choices += 1
            ms = state.latency_ms[here, node]
            if ms < nearest_ms or (ms == nearest_ms and node < nearest):
                nearest, nearest_ms = node, ms
        pin = state.pins[pin]["after"]
    if not spread or choices < 2:
        return nearest
    state.nodes[here]["turn"] += 1
    turn = state.nodes[here]["turn"] % choices
    pin = first
    while True:
        turn -= _worth_asking(state, state.pins[pin]["node"], entry, here, limit_ms)
        if turn < 0:
            return int(state.pins[pin]["node"])
        pin = state.pins[pin]["after"]


@inline
def _worth_asking(state: State, node: int, entry: int, here: int, limit_ms: float) -> bool:
    elsewhere = node != entry and node != here
    near = state.latency_ms[here, node] < limit_ms
    return bool(elsewhere and near and not state.nodes[node]["avoided"])

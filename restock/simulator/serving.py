"""One transfer, from the node where it starts to the copy or the origin that ends it."""

from typing import Any

from restock.model.eviction import saving
from restock.model.fleet.fleet import ORIGIN
from restock.model.traffic.events import LossReason
from restock.simulator.records import GHOST, PINNED, SimulatorState
from restock.simulator.routing import class_of, next_hop, owner_of, pins_at
from restock.simulator.storage import keep, touch
from restock.support.arrays import Records
from restock.support.hash_index import NONE, find, pair_key
from restock.support.kernels import inline, kernel

MAX_PEER_HOPS = 2
_ABSENT, _BUSY, _DOWN = int(LossReason.ABSENT), int(LossReason.BUSY), int(LossReason.DOWN)
_miss_cost_ms = inline(saving.miss_cost_ms)


@kernel
def serve(
    state: SimulatorState, requests: Records, outcomes: Records, done: int, fill: bool
) -> int:
    """Serve the requests from index `done` on, and return the index that it reached.

    It stops early if the table of copies runs short of free rows, so that the caller can make room.
    """
    longest = len(state.nodes) if state.fleet[0]["chained"] else MAX_PEER_HOPS
    while done < len(requests) and state.fleet[0]["free_copies"] > longest:
        request, outcome = requests[done], outcomes[done]
        _begin(request, outcome, fill)
        state.fleet[0]["now"] = request["time"]
        if request["ttl"] <= 0:
            _reach_origin(state, outcome, request["node"])
        elif state.nodes[request["node"]]["dead"]:
            _reach_origin(state, outcome, request["node"])
            outcome["loss"] = _DOWN
        else:
            _fetch(state, request, outcome)
        if fill or not outcome["origin"]:
            outcome["loss"] = 0
        done += 1
    return done


@inline
def _fetch(state: SimulatorState, request: Any, outcome: Any) -> None:
    digest = request["digest"]
    here = request["node"]
    row = _ask(state, request, outcome, here)
    if row != NONE:
        return
    pin, kind = find(state.pin_index, digest), class_of(state, request)
    chained = state.fleet[0]["chained"] and pin == NONE
    while row == NONE and (chained or outcome["hops"] < MAX_PEER_HOPS):
        peer = next_hop(state, pin, request, kind, here)
        if peer == ORIGIN:
            break
        if state.nodes[peer]["dead"]:
            outcome["loss"], outcome["blamed"] = _DOWN, peer
            break
        if outcome["hops"] == 0:
            outcome["first_peer"] = peer
        else:
            outcome["second_peer"] = peer
        outcome["hops"] += 1
        outcome["latency_ms"] += state.latency_ms[here, peer]
        here = peer
        row = _ask(state, request, outcome, here)
    if row == NONE:
        _reach_origin(state, outcome, here)
        outcome["loss"] = outcome["loss"] or _ABSENT
    born = request["time"] if row == NONE else state.copies[row]["born"]
    path = outcome["node"], outcome["first_peer"], outcome["second_peer"]
    node = int(path[0])
    for hop in range(outcome["hops"] + outcome["origin"]):
        asked = ORIGIN
        if hop < outcome["hops"]:
            asked = owner_of(state, node, digest, 0) if chained else int(path[hop + 1])
        row = find(state.copy_index, pair_key(digest, node))
        if not _usable(state, request, row):
            cost_ms = _cost_ms(state, node, asked, request["size"])
            keep(state, row, node, request, kind, born, cost_ms, pins_at(state, pin, node))
        node = asked


@inline
def _cost_ms(state: SimulatorState, node: int, asked: int, size: int) -> float:
    wait_ms = state.nodes[node]["origin_ms"] if asked == ORIGIN else state.latency_ms[node, asked]
    return _miss_cost_ms(wait_ms, asked == ORIGIN, size, state.fleet[0]["detour_ms_a_byte"] * 1e6)


@inline
def _ask(state: SimulatorState, request: Any, outcome: Any, node: int) -> int:
    """The copy that serves the request at this node, or NONE."""
    state.nodes[node]["asked"] += 1
    state.nodes[node]["asked_bytes"] += request["size"]
    row = find(state.copy_index, pair_key(request["digest"], node))
    if not _usable(state, request, row):
        if row != NONE and state.copies[row]["place"] == GHOST and outcome["ghost_hop"] < 0:
            outcome["ghost_hop"] = outcome["hops"] if outcome["hops"] <= MAX_PEER_HOPS else NONE
        return NONE
    touch(state, row, request)
    if outcome["fill"] or _take_turn(state, request, node):
        outcome["unpinned_hit"] = state.copies[row]["place"] != PINNED
        return row
    if not outcome["loss"]:
        outcome["loss"], outcome["blamed"] = _BUSY, node
    return NONE


@inline
def _usable(state: SimulatorState, request: Any, row: int) -> bool:
    if row == NONE:
        return False
    copy = state.copies[row]
    fresh = request["time"] - copy["born"] < request["ttl"]
    return bool(copy["place"] != GHOST and copy["size"] >= request["size"] and fresh)


@inline
def _take_turn(state: SimulatorState, request: Any, node: int) -> bool:
    """Claim a slot and the bandwidth to send the object, unless the node is busy."""
    here, fleet, now = state.nodes[node], state.fleet[0], request["time"]
    if here["busy_until"] - now > fleet["service_time"]:
        return False
    if here["slots"]:
        # Every request holds its slot equally long, so the slots free up in the order taken.
        if state.slot_free_at[node, here["next_slot"]] > now:
            return False
        state.slot_free_at[node, here["next_slot"]] = now + fleet["slot_time"]
        here["next_slot"] = (here["next_slot"] + 1) % here["slots"]
    if here["bandwidth"]:
        here["busy_until"] = max(here["busy_until"], now) + request["sent"] / here["bandwidth"]
    return True


@inline
def _reach_origin(state: SimulatorState, outcome: Any, node: int) -> None:
    outcome["origin"] = True
    outcome["latency_ms"] += state.nodes[node]["origin_ms"]


@inline
def _begin(request: Any, outcome: Any, fill: bool) -> None:
    outcome["time"] = request["time"]
    outcome["digest"] = request["digest"]
    outcome["size"] = request["size"]
    outcome["sent"] = request["sent"]
    outcome["node"] = outcome["blamed"] = request["node"]
    outcome["first_peer"] = outcome["second_peer"] = outcome["ghost_hop"] = NONE
    outcome["latency_ms"] = outcome["hops"] = outcome["loss"] = 0
    outcome["origin"] = outcome["unpinned_hit"] = False
    outcome["fill"] = fill

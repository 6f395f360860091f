"""The kernels that pin and unpin copies in the simulated fleet."""

from restock.simulator.records import SimulatorState
from restock.simulator.storage import demote, promote
from restock.support.arrays import Records
from restock.support.hash_index import NONE, delete, find, pair_key, put
from restock.support.kernels import kernel


@kernel
def pin(state: SimulatorState, changes: Records) -> None:
    fleet = state.fleet[0]
    for change in changes:
        digest, node = change["digest"], change["node"]
        first = row = find(state.pin_index, digest)
        while row != NONE and state.pins[row]["node"] != node:
            row = state.pins[row]["after"]
        if row == NONE:
            row = fleet["free_pin"]
            new = state.pins[row]
            fleet["free_pin"] = new["after"]
            fleet["free_pins"] -= 1
            new["node"], new["after"] = node, first
            put(state.pin_index, digest, row)
        state.pins[row]["spread"] = change["spread"]
        copy = find(state.copy_index, pair_key(digest, node))
        if copy != NONE:
            promote(state, copy)


@kernel
def unpin(state: SimulatorState, changes: Records) -> None:
    fleet = state.fleet[0]
    for change in changes:
        digest, node = change["digest"], change["node"]
        before, row = NONE, find(state.pin_index, digest)
        while row != NONE and state.pins[row]["node"] != node:
            before, row = row, state.pins[row]["after"]
        if row == NONE:
            continue
        after = state.pins[row]["after"]
        if before != NONE:
            state.pins[before]["after"] = after
        elif after != NONE:
            put(state.pin_index, digest, after)
        else:
            delete(state.pin_index, digest)
        state.pins[row]["after"] = fleet["free_pin"]
        fleet["free_pin"] = row
        fleet["free_pins"] += 1
        copy = find(state.copy_index, pair_key(digest, node))
        if copy != NONE:
            demote(state, copy)

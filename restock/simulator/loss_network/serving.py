"""A request takes a slot at a random idle holder, for an exponential time, or else is lost."""

import numpy as np

from restock.simulator.loss_network.adapting import replicate
from restock.simulator.loss_network.records import NetworkState, below, uniform
from restock.simulator.loss_network.virtual import is_virtual_loss
from restock.support.arrays import Floats, Ints
from restock.support.hash_index import NONE
from restock.support.kernels import inline, kernel


@kernel
def serve(state: NetworkState, times: Floats, rows: Ints, on_real: bool, on_virtual: bool) -> None:
    for at in range(len(rows)):
        _advance(state, times[at])
        row = rows[at]
        asked = state.objects[row]
        asked["requests"] += 1
        asked["idle_seen"] += asked["idle"]
        if asked["idle"]:
            lost = on_virtual and is_virtual_loss(state, row)
            _begin_service(state, row)
        else:
            asked["losses"] += 1
            lost = on_real
        if lost:
            replicate(state, row, NONE)


@inline
def _advance(state: NetworkState, now: float) -> None:
    """End the services that finish before `now`.

    Service times are exponential, and so memoryless. One timer therefore gives the next end of any
    service, and the service that ends is picked at random.
    """
    whole = state.whole[0]
    while whole["busy"] * (now - whole["time"]) > whole["work"]:
        whole["time"] += whole["work"] / whole["busy"]
        whole["work"] = -np.log(1 - uniform(whole))
        ending = below(whole, whole["busy"])
        _change_load(state, state.services[ending]["object"], state.services[ending]["node"], -1)
        state.services[ending] = state.services[whole["busy"]]
    whole["work"] -= whole["busy"] * (now - whole["time"])
    whole["time"] = now


@inline
def _begin_service(state: NetworkState, row: int) -> None:
    whole, replicas = state.whole[0], state.objects[row]["replicas"]
    node = state.holders[row, below(whole, replicas)]
    while not state.nodes[node]["idle"]:
        node = state.holders[row, below(whole, replicas)]
    service = state.services[whole["busy"]]
    service["object"], service["node"] = row, node
    _change_load(state, row, node, 1)


@inline
def _change_load(state: NetworkState, row: int, node: int, requests: int) -> None:
    state.whole[0]["busy"] += requests
    state.objects[row]["serving"] += requests
    state.nodes[node]["idle"] -= requests
    for at in range(state.nodes[node]["objects"]):
        state.objects[state.held[node, at]]["idle"] -= requests

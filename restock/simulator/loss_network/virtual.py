"""Virtual losses (section V-B): a request that finds few idle holders stands for a real loss.

Each happens with a chance that makes them a fixed multiple of the object's real losses, so the
rules reach the same replication sooner. Every quantity is read off the network's present state.
"""

import numpy as np

from restock.simulator.loss_network.records import NetworkState, uniform
from restock.support.kernels import inline


@inline
def is_virtual_loss(state: NetworkState, row: int) -> bool:
    """Decide at random whether this request counts as a virtual loss.

    Call it after the request has found an idle holder, and before it takes its slot.
    """
    whole, asked = state.whole[0], state.objects[row]
    theta = _theta(state)
    if whole["requests"] % len(state.objects) == 0:
        whole["least_range"] = _least_range(state, theta)
    whole["requests"] += 1
    most_idle = _range(state, row, theta)
    if asked["idle"] > most_idle:
        return False
    chance, drawn = min(whole["least_range"] / most_idle, 1.0), uniform(whole)
    for idle in range(1, asked["idle"] + 1):
        factor = (asked["serving"] + idle * theta) / (asked["slots"] - idle + 1)
        chance *= factor
        if chance < drawn * 1e-3:  # within the range, the later factors are at most about 1
            return False
    return bool(drawn < chance)


@inline
def _theta(state: NetworkState) -> float:
    """The rate at which requests for other objects take each idle slot."""
    whole = state.whole[0]
    sharing = max(1 - len(state.nodes) / max(whole["replicas"], 1), 0.0)
    return float(whole["busy"] / max(whole["slots"] - whole["busy"], 1) * sharing)


@inline
def _range(state: NetworkState, row: int, theta: float) -> float:
    """The paper's z*: having more idle slots than this is rarer for the object than having none."""
    replicated = state.objects[row]
    return float((replicated["slots"] - replicated["serving"]) / max(theta, 1.0))


@inline
def _least_range(state: NetworkState, theta: float) -> float:
    least = np.inf
    for row in range(len(state.objects)):
        if state.objects[row]["replicas"]:
            least = min(least, _range(state, row, theta))
    return max(least, 1.0)

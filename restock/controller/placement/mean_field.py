"""The mean-field chain of Leconte, Lelarge and Massoulié (Eq. 1): how often an object is lost.

A server is one slot of a node. The chain's state is the number of idle servers that hold an object.
That number rises when a service ends. It falls when a request for the object arrives, which happens
`load` times in a mean service time. It also falls when a request for another object takes one of
those servers, which happens to each at the rate `theta`.

The paper goes on to approximate the chain (Eq. 2). Here it is exact: Pascal's rule on Eq. 1 gives
the chance B of finding no idle server among D from that among D - 1,

    B(D) = (theta D + load) B(D - 1) / ((1 + theta) D + load B(D - 1)),

which is Erlang's recurrence when `theta` is 0, and as stable.
"""

import numpy as np

from restock.support.arrays import Floats, Ints
from restock.support.kernels import inline, kernel

_NEVER = 1e-15
_BISECTIONS = 20


def theta_at(busy: float, objects_a_node: float) -> float:
    """The rate at which other objects take an idle server, if `busy` of all servers are in use."""
    return busy / (1 - busy) * max(1 - 1 / max(objects_a_node, 1), 0)


def fixed_point(load: Floats, servers: Ints, all_servers: float, objects_a_node: float) -> float:
    """The `theta` at which the served load keeps as many servers busy as `theta` assumes."""
    low, high = 0.0, min(float(load.sum()) / all_servers, 1.0)
    for _ in range(_BISECTIONS):
        busy = (low + high) / 2
        carried = load @ (1 - loss_chance(load, servers, theta_at(busy, objects_a_node)))
        low, high = (busy, high) if carried > busy * all_servers else (low, busy)
    return theta_at((low + high) / 2, objects_a_node)


def loss_chance(load: Floats, servers: Ints, theta: float) -> Floats:
    """For each object, the chance that none of its servers is idle."""
    chance = np.zeros((len(load), 2))
    _tabulate(chance, np.asarray(load, np.float64), np.asarray(servers, np.int64), theta)
    return chance[:, 1]


def loss_chances(load: Floats, servers_a_copy: int, copies: int, theta: float) -> Floats:
    """The chance of a loss, with a row for each object and a column for 0 to `copies` copies."""
    chance = np.zeros((len(load), copies + 1))
    _tabulate(chance, np.asarray(load, np.float64), np.full(len(load), servers_a_copy), theta)
    return chance


def mean_idle(load: Floats, servers: Ints, theta: float) -> Floats:
    """Each object's mean number of idle servers, when they are freed as fast as they are taken."""
    idle: Floats = (servers - load * (1 - loss_chance(load, servers, theta))) / (1 + theta)
    return idle


@kernel
def _tabulate(chance: Floats, load: Floats, step: Ints, theta: float) -> None:
    for row in range(len(load)):
        chance[row, 0] = 1
        for column in range(1, chance.shape[1]):
            before = (column - 1) * step[row]
            chance[row, column] = _with_more(
                chance[row, column - 1], before, before + step[row], load[row], theta
            )


@inline
def _with_more(chance: float, before: int, after: int, load: float, theta: float) -> float:
    for servers in range(before + 1, after + 1):
        if chance < _NEVER:
            return 0.0
        chance *= (theta * servers + load) / ((1 + theta) * servers + load * chance)
    return chance

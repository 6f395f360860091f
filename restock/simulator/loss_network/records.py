"""A loss network's state, as flat arrays that kernels share, and its random number generator."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from restock.support.arrays import Records, record
from restock.support.kernels import inline


class Rule(IntEnum):
    """A rule says which object gives up a replica when another is lost."""

    RANDOM = 0
    LRL = 1
    """The least recently lost object gives one up."""
    LFL = 2
    """The least frequently lost object gives one up."""


OBJECT = record(
    size="i8",
    lost="f8",  # when it was last lost or, under LFL, the log of its forward-decayed losses
    requests="i8",
    losses="i8",
    idle_seen="i8",  # `idle`, summed over its requests
    replicas="i4",
    slots="i4",  # the total slots of its holders: the paper's D
    idle="i4",  # how many of those slots are free: the paper's Z
    serving="i4",  # its requests in service, which estimates its load
)

NODE = record(
    capacity="i8",  # negative where the node takes nothing
    room="i8",
    slots="i4",
    idle="i4",
    objects="i4",
    able="?",  # whether it could take the replica that is being created
)

SERVICE = record(node="i4", object="i4")

WHOLE = record(
    chance="u8",  # the state of the random number generator
    time="f8",
    work="f8",  # the time until the next service ends, multiplied by the busy slots
    clock="f8",  # the clock that `lost` uses, which only losses advance
    least_range="f8",  # the paper's min z*
    requests="i8",
    slots="i8",
    busy="i8",
    replicas="i8",
    rule="i4",
)


class NetworkState(NamedTuple):
    """The network's state is all the arrays that its kernels read and write."""

    whole: Records
    """One `WHOLE` record, with the values that belong to the network as a whole."""
    objects: Records
    nodes: Records
    holders: NDArray[np.uint32]
    """A row for each object, whose first `replicas` entries are the nodes that hold it."""
    held: NDArray[np.uint32]
    """A row for each node, whose first `objects` entries are the objects that it holds."""
    services: Records
    """The first `busy` entries are a `SERVICE` record for each busy slot."""


@inline
def uniform(whole: Any) -> float:
    """A random number from 0 up to 1, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    whole["chance"] += np.uint64(0x9E3779B97F4A7C15)
    bits = whole["chance"]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@inline
def below(whole: Any, count: int) -> int:
    return int(uniform(whole) * count)

"""Weighted rendezvous hashing (Schindelhauer and Schomaker, 2005) of slots onto nodes.

Each node bids for each slot, by its name and its capacity, and the highest bid among some nodes
wins. A node that joins or leaves them moves only the slots that it gains or had. Since a bid is the
same wherever it is compared, a miss that goes from winner to winner can never return.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import shake_128

import numpy as np

from restock.model.fleet.fleet import ORIGIN, ROUNDING_MS, Fleet
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Flags, Floats, Ints


def bids_of(names: Iterable[str], capacities: Iterable[int]) -> Floats:
    """The bids, with a row for each node and a column for each slot."""
    return np.array([size / _draws(name) for name, size in zip(names, capacities, strict=True)])


def within_reach(through_ms: Floats, origin_ms: float, reach_ms: float) -> Flags:
    """Which peers a node may use as homes, given its latency to the origin through each."""
    return through_ms <= origin_ms + reach_ms + ROUNDING_MS


def homes_of(fleet: Fleet, reach_ms: float | None, down: frozenset[int]) -> Ints:
    """Each slot's home as seen from each node, or `ORIGIN` where the node is the home itself."""
    homes = np.full((len(fleet), SLOTS), ORIGIN, np.int16)
    if reach_ms is None:
        return homes
    bids = bids_of(fleet.names, fleet.capacity.tolist())
    up = ~np.isin(np.arange(len(fleet)), list(down))
    for node in np.flatnonzero(up):
        through_ms = fleet.latency_ms[node] + fleet.origin_ms
        pool = np.flatnonzero(up & within_reach(through_ms, fleet.origin_ms[node], reach_ms))
        winners = pool[bids[pool].argmax(axis=0)]
        homes[node] = np.where(winners == node, ORIGIN, winners)
    return homes


@lru_cache(maxsize=4096)
def _draws(name: str) -> Floats:
    """An exponentially distributed number for each slot, fixed by the name."""
    bits = np.frombuffer(shake_128(name.encode()).digest(4 * SLOTS), "<u4")
    draws: Floats = -np.log((bits + 0.5) / 2**32)
    return draws

"""This module builds the papers' simple placement problem: equal nodes, objects of one size."""

import numpy as np

from restock.controller.placement.problem import SPACE, Problem
from restock.model.fleet.fleet import Fleet
from restock.support.arrays import Floats


def even_problem(
    rates: Floats, storage: int, peer_ms: float, origin_ms: float, slots: int = 0, seed: int = 0
) -> Problem:
    """Return a problem in which each object is one byte and each node holds `storage` objects.

    Only latency is minimised: bytes from the origin and from peers have no cost.
    """
    objects, nodes = rates.shape
    fleet = Fleet(
        names=tuple(f"{node:04}" for node in range(nodes)),
        capacity=np.full(nodes, storage),
        origin_ms=np.full(nodes, float(origin_ms)),
        latency_ms=np.float32(peer_ms) * ~np.eye(nodes, dtype=bool),
        slots=np.full(nodes, slots),
        bandwidth=np.full(nodes, np.inf),
    )
    space = np.zeros(nodes, SPACE)
    space["room"] = space["unpinned"] = storage
    size, nothing = np.ones(objects, np.int64), np.zeros(rates.shape, bool)
    return Problem(fleet, rates, size, space, nothing, nothing, 0, 0, seed=seed)

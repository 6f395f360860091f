"""Placements decide which objects a round pins at which nodes.

A method takes a `Problem` and returns, for each object and node, the ms an hour that a copy there
saves, or 0 where it places none.
"""

from collections.abc import Callable

import numpy as np

from restock.controller.placement import clustered
from restock.controller.placement.greedy import greedy
from restock.controller.placement.most_popular import most_popular
from restock.controller.placement.problem import Problem
from restock.controller.placement.replication import marginal, optimised, proportional
from restock.controller.placement.swapping import swapping
from restock.controller.placement.two_phase import sequential, two_phase
from restock.support.arrays import Floats


def nothing(problem: Problem) -> Floats:
    """Rounds pin nothing."""
    return np.zeros_like(problem.rates)


PLACEMENTS: dict[str, Callable[[Problem], Floats]] = {
    "none": nothing,
    "greedy": greedy,
    "swapping": swapping,
    "proportional": proportional,
    "optimised": optimised,
    "marginal": marginal,
    "most-popular": most_popular,
    "cluster-popularity": clustered.by_popularity,
    "cluster-euclidean": clustered.euclidean,
    "cluster-chebyshev": clustered.chebyshev,
    "cluster-swapping": clustered.swapped,
    "cluster-splitting": clustered.splitting,
    "cluster-stream": clustered.on_stream_clusters,
    "two-phase": two_phase,
    "sequential": sequential,
}

"""What is pinned where.

A method takes a `Problem` and returns, for each object and node, the ms an hour that a copy there
saves, or 0 where it places none.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from restock.controller.placement.clustered import clustered, on_stream_clusters, splitting
from restock.controller.placement.clustering import Metric
from restock.controller.placement.greedy import greedy
from restock.controller.placement.most_popular import most_popular
from restock.controller.placement.problem import Problem
from restock.controller.placement.replication import marginal, optimised, proportional
from restock.controller.placement.swapping import swapping
from restock.controller.placement.two_phase import sequential, two_phase
from restock.model.arrays import Floats

PLACEMENTS: dict[str, Callable[[Problem], Floats]] = {
    "none": lambda problem: np.zeros_like(problem.rates),
    "greedy": greedy,
    "swapping": swapping,
    "proportional": proportional,
    "optimised": optimised,
    "marginal": marginal,
    "most-popular": most_popular,
    "cluster-popularity": partial(clustered, metric=Metric.POPULARITY),
    "cluster-euclidean": partial(clustered, metric=Metric.EUCLIDEAN),
    "cluster-chebyshev": partial(clustered, metric=Metric.CHEBYSHEV),
    "cluster-swapping": partial(clustered, metric=Metric.EUCLIDEAN, place=swapping),
    "cluster-splitting": splitting,
    "cluster-stream": on_stream_clusters,
    "two-phase": two_phase,
    "sequential": sequential,
}

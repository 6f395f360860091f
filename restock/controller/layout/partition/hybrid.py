"""k-split on a mix of distance and difference in demand (Sourlas et al., 2016, Eq. 7).

The paper adds the inverse of the difference to the distance, which would group the nodes that are
least alike. Here both terms are distances, each divided by its largest value. Demand is taken as
shares of a node's requests, so that a busy node and a quiet one with the same tastes count as
alike.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.controller.layout.partition.k_split import split_by
from restock.support.arrays import Ints

DEMAND_WEIGHT = 0.7


def hybrid(context: LayoutContext) -> Callable[[int], Ints]:
    """k-split on distance and on how far the nodes' demand differs."""
    requests = context.popular.requests
    totals = np.maximum(requests.sum(axis=0, dtype=float), 1e-9)
    products = requests.T @ requests / np.outer(totals, totals)
    squares = products.diagonal()[:, None] + products.diagonal() - 2 * products
    unlike, far = (
        each / (each.max() or 1) for each in (np.sqrt(squares.clip(0)), context.fleet.latency_ms)
    )
    return partial(split_by, DEMAND_WEIGHT * unlike + (1 - DEMAND_WEIGHT) * far)

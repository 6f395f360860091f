"""What is pinned where.

A method takes a `Problem` and returns, for each object and node, the ms an hour that a copy there
saves, or 0 where it places none.
"""

from collections.abc import Callable

import numpy as np

from restock.controller.placement.greedy import greedy
from restock.controller.placement.problem import Problem
from restock.model.arrays import Floats

PLACEMENTS: dict[str, Callable[[Problem], Floats]] = {
    "none": lambda problem: np.zeros_like(problem.rates),
    "greedy": greedy,
}

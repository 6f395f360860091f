"""Greedy for the fleet's most popular objects only (the baseline of Gkatzikis et al., 2015).

Each node fills what room is left with its own favourites, whatever the others hold.
"""

from dataclasses import replace

import numpy as np

from restock.controller.placement.greedy import greedy
from restock.controller.placement.packing import packed
from restock.controller.placement.problem import Problem
from restock.support.arrays import Floats


def most_popular(problem: Problem) -> Floats:
    """Greedy on the top `policy.clusters` objects, and then each node's favourites."""
    popular = np.zeros((len(problem.size), 1), bool)
    popular[np.argsort(-problem.rates.sum(axis=1), kind="stable")[: problem.clusters]] = True
    placed = greedy(replace(problem, rates=problem.rates * popular))
    space, taken = problem.space.copy(), problem.size @ (placed > 0)
    space["room"] -= taken
    space["unpinned"] -= taken
    alone = problem.rates * problem.origin_ms() * (placed == 0)
    for node in range(len(space)):
        placed[:, node] += packed(problem, node, alone[:, node], space)
    return placed

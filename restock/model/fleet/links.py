"""The links of a network's map, and which of them a transfer between two nodes crosses."""

from dataclasses import dataclass

import numpy as np

from restock.support.arrays import Floats, Ints
from restock.support.serialization import saved


@saved("Links")
@dataclass(frozen=True, eq=False)
class Links:
    points: tuple[str, ...]
    ends: Ints
    """The two points that each link joins."""
    point_of: Ints
    """Where each of the fleet's nodes is."""
    toward: Ints
    """For each node and point, the first link of the shortest path to the node, or -1 at it."""

    def name(self, link: int) -> str:
        return " - ".join(self.points[point] for point in self.ends[link])

    def carried(self, flows: Floats) -> Floats:
        """What crosses each link, either way, given what each row's node gets from each column."""
        totals = np.zeros(len(self.ends))
        near, far = np.nonzero(flows)
        amounts, points = flows[near, far], self.point_of[near]
        while len(far):
            links = self.toward[far, points]
            going = links >= 0
            far, amounts, points, links = far[going], amounts[going], points[going], links[going]
            totals += np.bincount(links, amounts, len(totals))
            points = self.ends[links].sum(axis=1) - points
        return totals

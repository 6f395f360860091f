"""The links of a network's map, and which of them a transfer between two nodes crosses."""

from dataclasses import dataclass

import numpy as np

from restock.support.arrays import Floats, Ints
from restock.support.serialization import saved


@saved("Links")
@dataclass(frozen=True, eq=False)
class Links:
    """Links are the edges of a network's map, with the shortest paths to the fleet's nodes.

    A point is a vertex of the map, whether or not a cache stands there.
    """

    points: tuple[str, ...]
    ends: Ints
    """The two points that each link joins."""
    point_of: Ints
    """The point at which each of the fleet's nodes stands."""
    toward: Ints
    """For each node and point, the first link of the shortest path from the point to the node. It
    is -1 at the node's own point.
    """

    def name(self, link: int) -> str:
        return " - ".join(self.points[point] for point in self.ends[link])

    def carried(self, flows: Floats) -> Floats:
        """The total that crosses each link, in both directions together.

        `flows` has the amount that each row's node gets from each column's node.
        """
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

"""What a partition or a route has to go on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from restock.controller.demand.demand import LONG, Demand
from restock.model.fleet.fleet import Fleet
from restock.model.node_reports import Load
from restock.model.plan import Layout
from restock.support.arrays import Digests, Floats, Ints, Records, picked

_MOST_OBJECTS = 100_000
_MOST_CELLS = 20_000_000


class PopularObjects(NamedTuple):
    """The most requested objects, in that order."""

    digests: Digests
    requests: Floats
    """A row for each object and a column for each node."""


@dataclass(frozen=True)
class LayoutContext:
    fleet: Fleet
    requests: Records
    """Recent `REQUEST` records, which may be none, or those of a sample of the keys."""
    down: frozenset[int] = frozenset()
    loads: tuple[Load, ...] = ()
    """Each node's, if they are known."""
    demand: Demand | None = None
    """Counts for every key, to use in place of `requests` where single objects matter."""
    previous: Layout | None = None
    """The layout in force, from which a method should move no more than it must."""

    @cached_property
    def by_node(self) -> Floats:
        """Each node's requests, and one more."""
        return np.bincount(self.requests["node"], minlength=len(self.fleet)) + 1.0

    @cached_property
    def load(self) -> Floats:
        """A row for each field of `Load`, and a column for each node."""
        return np.array(self.loads or [Load()] * len(self.fleet), float).T

    @cached_property
    def popular(self) -> PopularObjects:
        if self.demand is None:
            digests, rows = np.unique(self.requests["digest"], return_inverse=True)
            nodes = self.requests["node"]
            counts: Floats = np.ones(len(rows))
        else:
            digests, cells = self.demand.objects["digest"], self.demand.cells
            rows, nodes, counts = cells["object"], cells["node"], self.demand.counts[:, LONG]
        width = len(self.fleet)
        order = np.argsort(-np.bincount(rows, counts, len(digests)), kind="stable")
        height = min(len(order), _MOST_OBJECTS, _MOST_CELLS // width)
        rank = np.minimum(np.argsort(order), height)  # a spare row takes the rest
        matrix = np.bincount(rank[rows] * width + nodes, counts, (height + 1) * width)
        return PopularObjects(
            digests[order[:height]], matrix.reshape(-1, width)[:-1].astype(np.float32)
        )

    def among(self, nodes: Ints) -> "LayoutContext":
        """As if the fleet were only these nodes, which are in order."""
        fleet, number = self.fleet, np.full(len(self.fleet), -1)
        number[nodes] = np.arange(len(nodes))
        requests = picked(self.requests, number[self.requests["node"]] >= 0)
        requests["node"] = number[requests["node"]]
        fewer = Fleet(
            tuple(fleet.names[node] for node in nodes),
            fleet.capacity[nodes],
            fleet.origin_ms[nodes],
            fleet.latency_ms[np.ix_(nodes, nodes)],
            fleet.slots[nodes],
            fleet.bandwidth[nodes],
        )
        down = frozenset(number[list(self.down)].tolist()) - {-1}
        return LayoutContext(
            fewer, requests, down, self.loads and tuple(self.loads[n] for n in nodes)
        )

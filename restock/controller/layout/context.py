"""The inputs from which partitions and routes draw a layout."""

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
    """These are the most requested objects and their request counts, the most popular first."""

    digests: Digests
    requests: Floats
    """The counts, with a row for each object and a column for each node."""


@dataclass(frozen=True)
class LayoutContext:
    """A layout context holds the fleet, traffic and loads that a partition or route works from."""

    fleet: Fleet
    requests: Records
    """Recent `REQUEST` records. They may cover only a sample of the keys, or be empty."""
    down: frozenset[int] = frozenset()
    loads: tuple[Load, ...] = ()
    """Each node's load, or an empty tuple if the loads are unknown."""
    demand: Demand | None = None
    """The counts for every key. If they are given, `popular` uses them in place of `requests`."""
    previous: Layout | None = None
    """The layout in force. A method should change no more of it than it must."""

    @cached_property
    def by_node(self) -> Floats:
        """The number of requests at each node, plus one so that none is 0."""
        return np.bincount(self.requests["node"], minlength=len(self.fleet)) + 1.0

    @cached_property
    def load(self) -> Floats:
        """The loads as a matrix, with a row for each field of `Load` and a column for each node."""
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
        """The context for a fleet of only these nodes, whose numbers must be in rising order."""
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

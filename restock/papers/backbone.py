"""This module builds the network for the experiments of Tuncer et al. and Sourlas et al."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import networkx as nx
import numpy as np
import topohub

from restock.config import FleetSettings, NodeSettings
from restock.errors import InputError
from restock.model.fleet.fleet import Fleet
from restock.model.fleet.graphs import read_graph
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import REQUEST
from restock.support.arrays import Digests, Ints, Records

STAND_IN = "TataNld"
"""The map that is used when the user gives no copy of Interoute, which topohub does not include. Of
topohub's maps from the Topology Zoo it is the most similar, with 143 points and 181 links against
Interoute's 110 and 146.
"""
LINK_MS = 1, 200
"""The range, in ms, from which each link's latency is drawn uniformly."""
_POINTS = range(50, 201)


class Backbone:
    """A backbone is the map of a provider's network, from which fleets are built.

    The map is read from `file`, or is `STAND_IN` if there is no file.
    """

    def __init__(self, file: Path | None) -> None:
        if file is None:
            links = topohub.get(f"topozoo/{STAND_IN}")["edges"]
            graph: nx.Graph[Any] = nx.Graph((link["source"], link["target"]) for link in links)
        else:
            graph = _read(file)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        self._graph = nx.convert_node_labels_to_integers(graph)
        self.remark = f" ({STAND_IN} stands in for Interoute)" if file is None else ""

    def fleet(self, random: np.random.Generator, capacity: int, core_share: float = 0) -> Fleet:
        """Return a fleet with a cache at each point of the map, and new random link latencies.

        The `core_share` of the points that have the most links are core nodes, which have no users.
        The origin is one link away from one of the other nodes, chosen at random.
        """
        names = [f"n{point:03}" for point in self._graph]
        by_links = sorted(self._graph, key=lambda point: -len(self._graph[point]))
        core = round(core_share * len(names))
        nodes = {names[point]: NodeSettings(core=at < core) for at, point in enumerate(by_links)}
        nodes[names[random.choice(by_links[core:])]] = NodeSettings(
            origin_ms=random.uniform(*LINK_MS)
        )
        lines = [
            f"{names[near]} {names[far]} {random.uniform(*LINK_MS):.3f}\n"
            for near, far in self._graph.edges
        ]
        with TemporaryDirectory(prefix="restock-") as folder:
            (file := Path(folder, "map")).write_text("".join(lines))
            return build_fleet(FleetSettings(nodes=nodes, capacity=capacity, topology=file))


def catalogue(random: np.random.Generator, objects: int) -> Digests:
    """Return a random digest for each of `objects` objects."""
    return random.integers(2**64, size=objects, dtype=np.uint64)


def unit_requests(digests: Digests, nodes: Ints) -> Records:
    """Return `REQUEST` records for objects of one byte that never expire."""
    requests = np.zeros(len(digests), REQUEST)
    requests["digest"], requests["node"] = digests, nodes
    requests["size"], requests["sent"], requests["ttl"] = 1, 1, np.inf
    return requests


def _read(file: Path) -> "nx.Graph[Any]":
    try:
        graph: nx.Graph[Any] = nx.Graph(read_graph(file))
    except InputError as error:
        raise InputError(str(error).replace("fleet.topology:", "--topology", 1)) from None
    if len(graph) not in _POINTS or not nx.is_connected(graph):
        raise InputError(
            f"--topology {file}: expected a connected map of {_POINTS[0]} to {_POINTS[-1]} points, "
            "such as Interoute"
        )
    return graph

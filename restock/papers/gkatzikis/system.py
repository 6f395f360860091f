"""This module models the fleet that Gkatzikis et al. measure."""

from collections.abc import Callable
from dataclasses import replace
from time import process_time
from typing import NamedTuple

import numpy as np

from restock.controller.demand.clusters import Clusters
from restock.controller.demand.demand import Demand
from restock.controller.placement import PLACEMENTS
from restock.controller.placement.clustered import clusters_of, merged
from restock.controller.placement.clustering import Metric
from restock.controller.placement.greedy import greedy
from restock.controller.placement.problem import Problem
from restock.controller.state.pins import changes
from restock.model.plan import Layout, Reason, Update
from restock.model.traffic.events import REQUEST
from restock.model.traffic.keys import digests_of
from restock.model.traffic.summary import COUNT
from restock.papers.even_fleets import even_problem
from restock.simulator import Simulator
from restock.support.arrays import Floats, Ints

_NODES, _OBJECTS, _REQUESTS_AN_HOUR = 20, 5000, 36_000
_LOCAL_MS, _PEER_MS, _ORIGIN_MS = 25, 50, 100
"""The paper's latencies in ms, measured from the user. restock measures from the first node, so
`_LOCAL_MS` is subtracted before simulating and added back afterwards.
"""


class Parameters(NamedTuple):
    """This tuple holds the three parameters that the paper varies.

    They are the number of clusters, the number of objects that a node holds, and the Zipf exponent.
    """

    clusters: int = 100
    storage: int = 250
    skew: float = 0.8


class LocalTastes:
    """This model is a fleet of 20 nodes, each with its own popularity ranking of 5,000 objects."""

    def __init__(self, seed: int) -> None:
        self._seed, random = seed, np.random.default_rng(seed)
        self._ranks = np.column_stack([random.permutation(_OBJECTS) + 1 for _ in range(_NODES)])
        keys = [str(row) for row in range(_OBJECTS)]
        digests = digests_of(keys)
        self._keys = dict(zip(digests.tolist(), keys, strict=True))
        self._requests = np.zeros(self._ranks.size, REQUEST)
        """One request for each object at each node."""
        self._requests["digest"] = np.repeat(digests, _NODES)
        self._requests["node"] = np.tile(np.arange(_NODES), _OBJECTS)
        self._requests["size"], self._requests["ttl"] = 1, np.inf
        self._latencies: dict[tuple[str, Parameters], float] = {}

    def cost(self, method: str, parameters: Parameters) -> float:
        """Return the share by which the method's latency exceeds that of greedy placement."""
        by_object = self.latency_ms("greedy", parameters._replace(clusters=1))
        return self.latency_ms(method, parameters) / by_object - 1

    def latency_ms(self, method: str, parameters: Parameters) -> float:
        """Return the mean latency of a simulated fleet that follows the method's plan."""
        if (method, parameters) not in self._latencies:
            problem = self._problem(parameters)
            if method == "cluster-stream":
                problem = replace(problem, profile=self._profiles(problem.rates))
            rows, nodes = np.nonzero(PLACEMENTS[method](problem))
            pins = changes(self._requests[rows * _NODES], nodes, Reason.DEMAND)
            pins["fill"] = True
            simulator = Simulator(problem.fleet, Layout.direct(_NODES))
            simulator.apply(Update(0, 1, "round", pins))
            beyond_ms = simulator.serve(self._requests)["latency_ms"]
            mean_ms = np.average(beyond_ms, weights=problem.rates.ravel())
            self._latencies[method, parameters] = _LOCAL_MS + float(mean_ms)
        return self._latencies[method, parameters]

    def cpu_seconds(self) -> tuple[float, float, float]:
        """Time three steps: placing single objects, placing clusters, and forming the clusters."""
        problem = self._problem(Parameters())
        clusters = merged(problem, clusters_of(problem, Metric.EUCLIDEAN))
        return (
            _seconds(lambda: greedy(problem), 5),
            _seconds(lambda: greedy(clusters), 100),
            _seconds(lambda: merged(problem, clusters_of(problem, Metric.EUCLIDEAN)), 1),
        )

    def _problem(self, parameters: Parameters) -> Problem:
        weights = self._ranks**-parameters.skew
        rates = _REQUESTS_AN_HOUR * weights / weights.sum(axis=0)
        problem = even_problem(
            rates, parameters.storage, _PEER_MS - _LOCAL_MS, _ORIGIN_MS - _LOCAL_MS
        )
        return replace(problem, clusters=parameters.clusters)

    def _profiles(self, rates: Floats) -> Ints:
        """Return the stream cluster of each object, after a simulated day of hourly rounds."""
        counts = np.zeros(rates.size, COUNT)
        counts["digest"], counts["node"] = self._requests["digest"], self._requests["node"]
        demand, clusters = Demand(_NODES, half_life=np.inf), Clusters(self._seed)
        random, requests = np.random.default_rng(self._seed), np.zeros(_OBJECTS)
        for _ in range(24):
            hour = random.poisson(rates)
            counts["requests"], requests = hour.ravel(), requests + hour.sum(axis=1)
            demand.observe(counts, self._keys)
            clusters.learn(demand, requests)
        profiles = clusters.profiles(np.full(_NODES, 1 / _NODES))
        profile: Ints = clusters.memberships(demand, profiles).argmax(axis=1)
        return profile


def _seconds(work: Callable[[], object], times: int) -> float:
    start = process_time()
    for _ in range(times):
        work()
    return (process_time() - start) / times

"""Stream clustering of objects by the nodes that their requests come from.

An object's split is the share of its requests that arrives at each node. Most objects are seen a
handful of times, so their own split is noise. The splits of the well-observed objects are
clustered, and the clusters' centres serve as priors for the rest.
"""

from typing import Any

import numpy as np

from restock.controller.demand.demand import LONG, Demand
from restock.model.fleet.fleet import by_new_number
from restock.support.arrays import Floats, Ints, Records
from restock.support.kernels import kernel
from restock.support.serialization import saved

CLUSTERS = 7
WELL_OBSERVED = 20
"""An object's split is learned from only once the object has this many decayed requests."""

_LEARNED_A_ROUND = 32
_STEP = 0.05
_FORGETTING = 0.9
_DEAD = 0.01
"""A cluster with less than this share of recent points starts again at the worst-fitted one."""


@saved("Clusters")
class Clusters:
    """Clusters are the typical ways in which an object's requests are split over the nodes.

    Each typical split is called a profile. Profile 0 is the split of all the fleet's requests, and
    the others are the centres that online k-means has found.
    """

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._centres = np.zeros((0, 0))
        self._points = np.zeros(CLUSTERS)

    def __len__(self) -> int:
        return len(self._centres)

    def learn(self, demand: Demand, requests: Floats) -> None:
        """Learn from a bounded sample of the objects, given each one's decayed requests."""
        # Importing river takes a second, and a replay of plain LRU never needs it.
        from river.cluster import KMeans

        known = np.flatnonzero(requests >= WELL_OBSERVED)
        if not len(known):
            return
        rows = self._random.choice(known, min(len(known), _LEARNED_A_ROUND), replace=False)
        splits = demand.counts_of(rows)[:, :, LONG]
        splits /= splits.sum(axis=1, keepdims=True)
        self._points *= _FORGETTING
        model: Any = KMeans(n_clusters=1, halflife=_STEP)
        model.centers = {
            cluster: dict(enumerate(centre))
            for cluster, centre in enumerate(self._seeded(splits).tolist())
        }
        for split in splits.tolist():
            self._points[model.learn_predict_one(dict(enumerate(split)))] += 1
        self._centres = np.array([[*centre.values()] for centre in model.centers.values()])

    def profiles(self, overall: Floats) -> Floats:
        """A row for each profile, with the share of its requests at each node."""
        # Mixing in the overall split keeps every node's share above 0.
        centres = 0.95 * self._shares(len(overall)) + 0.05 * overall
        return np.vstack([overall, centres])

    def memberships(self, demand: Demand, profiles: Floats) -> Floats:
        """For each object, how likely it is to follow each profile, by Bayes' rule."""
        points = self._points[: len(self)] + 1
        odds = np.log(np.r_[max(points.sum(), 1), points], dtype=np.float32)
        odds = np.repeat(odds[:, None], len(demand.objects), axis=1)
        _add_evidence(odds, demand.cells, demand.counts, np.log(profiles, dtype=np.float32))
        odds = np.exp(np.maximum(odds - odds.max(axis=0), -30))
        memberships: Floats = (odds / odds.sum(axis=0)).T
        return memberships

    def renumber(self, new_numbers: Ints, nodes: int) -> None:
        moved = [by_new_number(centre, new_numbers, nodes) for centre in self._centres]
        self._centres = np.array(moved).reshape(-1, nodes)

    def _shares(self, nodes: int) -> Floats:
        centres = self._centres.reshape(-1, nodes)
        shares: Floats = centres / np.maximum(centres.sum(axis=1, keepdims=True), 1e-9)
        return shares

    def _seeded(self, splits: Floats) -> Floats:
        """The centres to start from, with each dead cluster moved to the split that fits worst.

        river's own starting centres are random points, which look nothing like shares of requests.
        """
        centres = self._shares(splits.shape[1])
        dead = np.flatnonzero(self._points <= _DEAD * self._points.sum())
        for cluster in dead[: len(splits)].tolist():
            gaps = np.square(splits[:, None] - centres).sum(axis=2)
            worst = splits[gaps.min(axis=1, initial=2).argmax()]
            centres = np.vstack([centres[:cluster], worst, centres[cluster + 1 :]])
            self._points[cluster] = 2 * _DEAD * self._points.sum()
        return centres


@kernel
def _add_evidence(odds: Floats, cells: Records, counts: Floats, log_profiles: Floats) -> None:
    for at in range(len(cells)):
        # Requests come in bursts, so a node's tenth request is weaker evidence than its first.
        evidence = min(counts[at, LONG], np.sqrt(counts[at, LONG]))
        for profile in range(len(odds)):
            odds[profile, cells[at]["object"]] += (
                evidence * log_profiles[profile, cells[at]["node"]]
            )

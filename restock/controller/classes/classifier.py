"""Stream clustering of key families into classes, with river's online k-means.

A family is a point with three coordinates: the size of its objects, how soon their requests repeat,
and their lifetime. A point that is far from every centre starts a new cluster. A cluster keeps its
number, so it keeps its rule, and a family leaves its cluster only for one that is clearly nearer.
"""

from collections import defaultdict
from statistics import mode
from typing import Any

import numpy as np

from restock.config import PolicySettings
from restock.controller.classes.families import Families, Family
from restock.controller.classes.traits import traits_in_words
from restock.model.classes import MAX_CLASSES, Classes, ContentClass, class_numbers, class_of
from restock.support.arrays import Floats
from restock.support.serialization import saved

_RATIOS = np.array([5, 300, 30])
"""Two families that differ by one of these factors, in size, wait or lifetime, are 1 apart."""
_RADIUS = 1.0
_STICKINESS = 0.2
_STEP = 0.02
_NEGLIGIBLE_MS = 1
"""Sizes whose price at the origin is under this are all alike."""
_DEFAULT_COST = PolicySettings().origin_cost


@saved("Classifier")
class Classifier:
    """The classifier learns the key families from the stream, and sorts them into classes."""

    def __init__(self) -> None:
        self.families = Families()
        self._centres = np.zeros((0, len(_RATIOS)))
        self._clusters: dict[str, int] = {}
        """The cluster of each family that was chosen last time."""

    def learn(self, policy: PolicySettings) -> Classes:
        """Update the clusters, and return a class for each, with the default rule."""
        # Importing river takes a second, and a replay of plain LRU never needs it.
        from river.cluster import KMeans

        if not (families := self.families.chosen()):
            return (ContentClass(),)
        least_size = _NEGLIGIBLE_MS * 1e6 / (policy.origin_cost or _DEFAULT_COST)
        traits = np.maximum([family[3:] for family in families], [least_size, 10, 1])
        points = np.log(traits) / np.log(_RATIOS)
        busiest_first = np.argsort([-family.weight for family in families], kind="stable")
        self._add_centres(points[busiest_first])
        model: Any = KMeans(n_clusters=1, halflife=_STEP)
        model.centers = {n: dict(enumerate(each)) for n, each in enumerate(self._centres.tolist())}
        for point in points[busiest_first[::-1]].tolist():
            model.learn_one(dict(enumerate(point)))
        self._centres = np.array([[*centre.values()] for centre in model.centers.values()])
        distances = _distances(points, self._centres)
        for row, family in enumerate(families):
            if family.pattern in self._clusters:
                distances[row, self._clusters[family.pattern]] -= _STICKINESS
        nearest = distances.argmin(axis=1).tolist()
        self._clusters = dict(zip((family.pattern for family in families), nearest, strict=True))
        return self._classes([families[row] for row in busiest_first.tolist()])

    def _add_centres(self, points: Floats) -> None:
        """Start a cluster at each point that fits none, in a new place or an abandoned one."""
        used = {0, *_distances(points, self._centres).argmin(axis=1)} if len(self._centres) else ()
        free = [number for number in range(MAX_CLASSES) if number not in used]
        for point in points:
            if free and _distances(point[None], self._centres).min(initial=np.inf) > _RADIUS:
                at = free.pop(0)
                self._centres = np.vstack([self._centres[:at], point, self._centres[at + 1 :]])

    def _classes(self, families: list[Family]) -> Classes:
        """The classes. A family is listed only if its parent would not put it in the same one."""
        members = defaultdict(list)
        for family in families:
            members[self._clusters[family.pattern]].append(family)
        return tuple(
            ContentClass(
                families=tuple(
                    family.pattern
                    for family in members[number]
                    if family.parent is None or self._clusters[family.parent] != number
                ),
                traits=traits_in_words(members[number]),
            )
            for number in range(len(self._centres))
        )


def with_rules_of(old: Classes, new: Classes) -> Classes:
    """The new classes, each with the rule that most of its families have been following."""
    numbers = class_numbers(old)
    return tuple(
        each._replace(rule=old[mode([class_of(f, numbers) for f in each.families] or [0])].rule)
        for each in new
    )


def _distances(points: Floats, centres: Floats) -> Floats:
    distances: Floats = np.linalg.norm(points[:, None] - centres, axis=2)
    return distances

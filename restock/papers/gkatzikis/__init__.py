"""This package checks the claims of Gkatzikis, Sourlas, Fischione, Koutsopoulos and Dán (2015).

The paper is "Clustered Content Replication". A method's cost is the share by which its mean latency
exceeds that of greedy placement of single objects. A published bound is applied with no margin, and
a figure given as "about" or "up to" must be matched to within a third.

The paper does not give the parameters that its figures hold fixed. Its savings of 96% and 99.96%
equal 1 - (clusters / objects) ** 2 for 1,000 and 100 clusters of 5,000 objects. So Figure 2a is
assumed to end at 1,000 clusters, and the other figures to use 100. The Zipf exponent is assumed to
be 0.8, and a node to hold 5% of the objects.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from restock.papers.findings import Claim, Plot, Run, Tolerance
from restock.papers.gkatzikis.system import LocalTastes, Parameters
from restock.support.arrays import Floats

_EUCLIDEAN, _CHEBYSHEV = _SPATIAL = "cluster-euclidean", "cluster-chebyshev"
_POPULARITY, _MOST_POPULAR = "cluster-popularity", "most-popular"
_AXES = {"clusters": "Clusters", "storage": "Objects that a node holds", "skew": "Zipf exponent"}
_RANKINGS = (
    "Each node's ranking is drawn independently here, which is the hardest case for a method that "
    "looks only at the fleet's totals. The paper does not say how far its rankings differ."
)
_EXACT_FIT = (
    "The cost peaks where the fleet just holds the whole catalogue, as it does with nodes of 5%. "
    "The paper gives neither its node size nor its rankings."
)

_Sweep = dict[str, Floats]
"""Each method's costs, with a row for each seed and a column for each value tried."""


def experiments(run: Run) -> Iterator[Claim | Plot]:
    systems = [LocalTastes(seed) for seed in range(2 if run.quick else 5)]
    values: dict[str, Sequence[Any]] = {
        "clusters": (100, 1000) if run.quick else (100, 200, 500, 1000),
        "storage": (50, 250, 500) if run.quick else (50, 100, 250, 500),
        "skew": (0.4, 0.8, 1.4) if run.quick else (0.4, 0.6, 0.8, 1.0, 1.2, 1.4),
    }
    sweeps = {
        varied: {
            method: np.array(
                [
                    [each.cost(method, Parameters(**{varied: value})) for value in values[varied]]
                    for each in systems
                ]
            )
            for method in (*_SPATIAL, _POPULARITY, _MOST_POPULAR)
        }
        for varied in values
    }
    yield from _by_clusters(sweeps["clusters"])
    yield from _by_storage_and_skew(sweeps["storage"], sweeps["skew"])
    yield from _planning_time(systems)
    yield from _variants(systems)
    title = "Latency added to that of greedy placement by object"
    yield Plot("costs", title, lambda figure: _paint(figure, values, sweeps))


def _by_clusters(costs: _Sweep) -> Iterator[Claim]:
    spatial = _worse_spatial(costs)
    yield _claim(
        "Spatial clusters: the largest cost, from 100 to 1,000 clusters",
        "0.03 to 0.18",
        Tolerance(high=0.18),
        spatial.max(axis=1),
    )
    yield _claim(
        "Spatial clusters: cost with 1,000", "0.03 to 0.06", Tolerance(high=0.06), spatial[:, -1]
    )
    yield _claim(
        "Popularity clusters: cost with 1,000",
        0.09,
        Tolerance.around(0.09, 1 / 3),
        costs[_POPULARITY][:, -1],
        _RANKINGS,
    )
    yield _claim(
        "Popularity clusters: the least cost beyond spatial ones, from 100 to 1,000",
        "always more",
        Tolerance(low=0),
        (costs[_POPULARITY] - spatial).min(axis=1),
    )
    yield _claim(
        "Most popular only: mean cost over that of spatial clusters",
        "2 to 3",
        Tolerance(2 * 2 / 3, 3 * 4 / 3),
        costs[_MOST_POPULAR].mean(axis=1) / spatial.mean(axis=1),
        _RANKINGS,
    )
    yield _claim(
        "Most popular only: mean cost beyond that of popularity clusters",
        "less",
        Tolerance(high=0),
        (costs[_MOST_POPULAR] - costs[_POPULARITY]).mean(axis=1),
        _RANKINGS,
    )


def _by_storage_and_skew(by_storage: _Sweep, by_skew: _Sweep) -> Iterator[Claim]:
    spatial = _worse_spatial(by_storage)
    yield _claim(
        "Spatial clusters: the largest cost, on nodes of 1 to 10% of the objects",
        "at most 0.08",
        Tolerance(high=0.08),
        spatial.max(axis=1),
        _EXACT_FIT,
    )
    yield _claim(
        "Popularity clusters: the least cost beyond spatial ones, on those nodes",
        "always more",
        Tolerance(low=0),
        (by_storage[_POPULARITY] - spatial).min(axis=1),
    )
    spatial = _worse_spatial(by_skew)
    yield _claim(
        "Spatial clusters: the largest cost, from Zipf 0.4 to 1.4",
        0.10,
        Tolerance.around(0.10, 1 / 3),
        spatial.max(axis=1),
        "At steep exponents each node's few favourites are far from every other object, so they "
        "are left over and share the last clusters. The paper's rankings may overlap more.",
    )
    yield _claim(
        "Popularity clusters: the largest cost, from Zipf 0.4 to 1.4",
        0.24,
        Tolerance.around(0.24, 1 / 3),
        by_skew[_POPULARITY].max(axis=1),
        _RANKINGS,
    )
    beyond = by_skew[_MOST_POPULAR] - by_skew[_EUCLIDEAN]
    text = "Most popular only: cost beyond Euclidean clusters"
    yield _claim(f"{text}, at Zipf 0.4", "more", Tolerance(low=0), beyond[:, 0])
    yield _claim(f"{text}, at Zipf 1.4", "less", Tolerance(high=0), beyond[:, -1])


def _planning_time(systems: list[LocalTastes]) -> Iterator[Claim]:
    by_object, by_cluster, clustering = np.array([each.cpu_seconds() for each in systems]).T
    text = "100 Euclidean clusters: share of planning time saved"
    yield _claim(
        f"{text}, once they are formed",
        "0.96 or more",
        Tolerance(low=0.96),
        1 - by_cluster / by_object,
    )
    yield _claim(
        f"{text}, if they are formed afresh",
        "far less time",
        Tolerance(low=0.5),
        1 - (by_cluster + clustering) / by_object,
        "The paper forms clusters offline, and its greedy takes quadratic time. restock's is lazy "
        "and takes milliseconds, so forming the clusters costs far more than they save.",
    )


def _variants(systems: list[LocalTastes]) -> Iterator[Claim]:
    """Yield claims for the variants that have no published figures.

    Each must cost at most 0.18, the top of the paper's range for spatial clusters.
    """
    variants = [
        ("cluster-swapping", "Swapping, on 100 Euclidean clusters", "It stops at a local optimum."),
        (
            "cluster-splitting",
            "Hierarchical splitting",
            "A split that gains under 1% ends it, and later ones would have gained more.",
        ),
        (
            "cluster-stream",
            "100 clusters from river's (ours)",
            "Seven stream clusters cannot tell apart the tastes of 20 independent nodes.",
        ),
    ]
    for method, text, cause in variants:
        costs = np.array([each.cost(method, Parameters()) for each in systems])
        yield _claim(f"{text}: cost", "not measured", Tolerance(high=0.18), costs, cause)


def _worse_spatial(costs: _Sweep) -> Floats:
    return np.maximum(costs[_EUCLIDEAN], costs[_CHEBYSHEV])


def _claim(
    text: str, published: float | str, tolerance: Tolerance, by_seed: Floats, cause: str = ""
) -> Claim:
    return Claim(text, published, tolerance, by_seed.tolist(), cause)


def _paint(figure: Figure, values: dict[str, Sequence[Any]], sweeps: dict[str, _Sweep]) -> None:
    """Draw the paper's Figures 2a, 2b and 3."""
    for axes, (varied, label) in zip(figure.subplots(1, 3), _AXES.items(), strict=True):
        for method, costs in sweeps[varied].items():
            axes.errorbar(
                values[varied], costs.mean(axis=0), costs.std(axis=0), marker=".", label=method
            )
        axes.set(xlabel=label, ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower left", ncols=4)

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.controller.placement import PLACEMENTS, clustering
from restock.controller.placement.clustered import clusters_of
from restock.controller.placement.clustering import Metric, equal_clusters
from restock.simulator.workloads import zipf
from tests.fleets import REGIONS, Run, two_regions
from tests.problems import equal_sizes, random_problem, saving

DISTANCES = {
    Metric.POPULARITY: lambda difference: abs(difference.sum()),
    Metric.EUCLIDEAN: np.linalg.norm,
    Metric.CHEBYSHEV: lambda difference: abs(difference).max(),
}


def slow_clusters(rates, members, metric):
    """The paper's procedure, word for word."""

    def apart(one, other):
        return DISTANCES[metric](rates[one] - rates[other])

    left, clusters = set(range(len(rates))), []
    while left:
        cluster = set(min(combinations(left, 2), key=lambda pair: apart(*pair)))
        while len(cluster) < members:
            cluster.add(min(left - cluster, key=lambda row: sum(apart(row, c) for c in cluster)))
        clusters.append(cluster)
        left -= cluster
    return clusters


def as_sets(cluster_of):
    return [set(np.flatnonzero(cluster_of == n).tolist()) for n in range(cluster_of.max() + 1)]


@given(st.integers(0, 1000), st.sampled_from(Metric), st.sampled_from([2, 3, 6]))
def test_clusters_are_those_of_the_papers_procedure(seed, metric, members):
    rates, ones = np.random.default_rng(seed).random((18, 4)), np.ones(18, np.int64)
    cluster_of = equal_clusters(rates, ones, members, metric, within=ones)
    assert as_sets(cluster_of) == slow_clusters(rates, members, metric)


@pytest.mark.parametrize("metric", Metric)
def test_only_a_single_object_makes_a_cluster_too_large_and_kinds_never_mix(metric, monkeypatch):
    monkeypatch.setattr(clustering, "PAIRS", 1)
    problem, kind = random_problem(0, objects=1200), np.arange(1200) % 2
    clusters = as_sets(equal_clusters(problem.rates, problem.size, 10**6, metric, kind))
    assert len(clusters) < 1200
    for cluster in map(list, clusters):
        assert problem.size[cluster].sum() <= 10**6 or len(cluster) == 1
        assert len(set(kind[cluster])) == 1


def test_the_size_of_a_cluster_is_rounded_so_that_clusters_fill_a_node():
    problem = replace(equal_sizes(0, objects=120, storage=20), clusters=17)  # 7 objects each
    assert np.bincount(clusters_of(problem, Metric.EUCLIDEAN)).max() == 6  # three to a node
    problem = replace(problem, clusters=25)
    assert (PLACEMENTS["cluster-euclidean"](problem) > 0).sum(axis=0).tolist() == [20] * 6


@pytest.mark.parametrize("peer_cost", [0, 50])
def test_the_gains_of_clusters_add_up_to_what_their_objects_save(peer_cost):
    problem = replace(equal_sizes(1, objects=60, storage=10), clusters=12, peer_cost=peer_cost)
    gains = PLACEMENTS["cluster-euclidean"](problem)
    assert gains.sum() == pytest.approx(saving(problem, gains > 0), rel=1e-4)


@pytest.mark.parametrize("method", ["cluster-popularity", "cluster-chebyshev", "cluster-stream"])
def test_with_a_cluster_for_each_object_it_is_greedy(method):
    problem = replace(random_problem(2), clusters=1000)
    assert PLACEMENTS[method](problem) == pytest.approx(PLACEMENTS["greedy"](problem), rel=1e-4)


def test_place_and_stream_clusters_tell_apart_objects_that_popularity_cannot():
    problem = equal_sizes(0, objects=8, storage=4, nodes=["a1", "b1"])
    home = np.arange(8) % 2
    problem.rates[:] = np.eye(2)[home] * (100 + np.arange(8) ** 1.1)[:, None]
    problem = replace(problem, clusters=2, profile=home)
    for method in ("cluster-euclidean", "cluster-chebyshev", "cluster-swapping", "cluster-stream"):
        assert np.array_equal(PLACEMENTS[method](problem) > 0, problem.rates > 0)
    assert not np.array_equal(PLACEMENTS["cluster-popularity"](problem) > 0, problem.rates > 0)


def test_nodes_too_small_for_a_cluster_are_a_lower_tier_that_runs_lfu():
    small = {"nodes": {name: {"capacity": "300kB"} for name in ("a2", "a3", "b2", "b3")}}
    policy = {"name": "gkatzikis", "clusters": 20}
    run = Run(two_regions("10MB", fleet=small, policy=policy))
    frame = zipf(REGIONS, 8000, 3600, objects=300, size_spread=0)
    outcomes = run.play(frame)[-2000:]
    lower = outcomes[(outcomes["node"] % 3 > 0) & ~outcomes["fill"] & ~outcomes["origin"]]
    assert run.controller.layout.eviction == "lfu"
    assert sum(node[1] == "1" for node, _ in run.pins) > 0.9 * len(run.pins) > 100
    assert lower["unpinned_hit"][lower["hops"] == 0].sum() > 20
    assert (lower["first_peer"] % 3 == 0).sum() > 500

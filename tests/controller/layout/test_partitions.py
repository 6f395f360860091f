from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.layout.partition import PARTITIONS
from restock.controller.layout.partition.likeness import cosine, tf_idf
from restock.controller.layout.partition.markov import symmetrised
from restock.controller.layout.partition.medoids import by_betweenness
from restock.model.fleet.inference import build_fleet
from restock.model.node_reports import Load
from restock.model.traffic.events import encode_requests, request_frame
from restock.papers.backbone import Backbone
from restock.simulator.workloads import zipf
from tests.fleets import NODES, on_a_line, two_regions
from tests.needs import data

FLEET = build_fleet(two_regions().fleet)


def groups(fleet, partition, count=1, tastes=None, regional=0.9, loads=()):
    requests = None
    if tastes:
        frame = zipf(tastes, 6000, 600, objects=300, regional=regional)
        requests = encode_requests(request_frame(frame), fleet).events
    layouts = Layouts(fleet, requests, loads=loads)
    return sorted(layouts.build(Choice("hash", partition, count)).layout.groups)


@pytest.mark.parametrize("seed", range(10))
def test_k_split_is_within_twice_the_narrowest_split_that_brute_force_finds(seed):
    points = np.random.default_rng(seed).random((6, 2))
    fleet = replace(FLEET, latency_ms=np.linalg.norm(points[:, None] - points, axis=2))

    def width(parts):
        pairs = [pair for part in parts for pair in combinations(part, 2)]
        return max(fleet.latency_ms[pair] for pair in pairs)

    narrowest = min(
        width([[node for node in range(6) if labels[node] == part] for part in range(3)])
        for labels in product(range(3), repeat=6)
    )
    assert width(groups(fleet, "k-split", 3)) <= 2 * narrowest


def test_betweenness_from_latencies_alone_ranks_nodes_as_networkx_does_on_the_map():
    graph, random = nx.connected_watts_strogatz_graph(25, 4, 0.3, seed=1), np.random.default_rng(1)
    for link in graph.edges:
        graph.edges[link]["weight"] = random.uniform(1, 200)
    expected = nx.betweenness_centrality(graph, normalized=False, weight="weight")
    ranked = [expected[node] for node in by_betweenness(nx.floyd_warshall_numpy(graph))]
    assert ranked == sorted(expected.values(), reverse=True)


def test_medoids_take_their_nearest_nodes_and_balanced_ones_at_most_an_even_share():
    fleet = on_a_line([0, 1, 2, 3, 10, 40, 41, 100])  # 3 and 4 are the most central either way
    assert groups(fleet, "betweenness", 2) == groups(fleet, "closeness", 2)
    assert groups(fleet, "closeness", 2) == [[0, 1, 2, 3], [4, 5, 6, 7]]
    fleet = on_a_line([0, 1, 2, 3, 4, 50])
    assert sorted(map(len, groups(fleet, "betweenness", 3))) == [1, 2, 3]
    assert [*map(len, groups(fleet, "balanced", 3))] == [2, 2, 2]


@pytest.mark.parametrize("partition", [name for name, p in PARTITIONS.items() if not p.own_count])
def test_core_nodes_are_dealt_out_in_turn_and_never_form_a_group(partition):
    fleet = replace(on_a_line([0, 1, 2, 3, 4, 100, 900]), core=frozenset({1, 2, 3, 4, 6}))
    assert groups(fleet, partition, 5) == [[0, 1, 2], [3, 4, 5, 6]]


def test_hybrid_follows_taste_where_nodes_differ_and_distance_where_they_do_not():
    assert groups(FLEET, "hybrid", 2, [NODES[::2], NODES[1::2]]) == [[0, 2, 4], [1, 3, 5]]
    assert groups(FLEET, "hybrid", 2) == [[0, 1, 2], [3, 4, 5]]


def test_the_published_weight_is_its_formula_and_symmetrising_is_bibliometric():
    requests = np.array([[8, 1], [1, 0], [0, 4]], np.float32)
    weights = tf_idf(requests)
    assert [weights[0, 1], weights[1, 0]] == pytest.approx([np.log(9 / 9) / 2, np.log(5 / 2) / 2])
    assert symmetrised(np.array([[0, 0.5], [0, 0]])).tolist() == [[2.25, 1], [1, 2.25]]


def test_the_published_weight_inverts_where_nodes_share_a_catalogue_and_cosine_does_not():
    one, other = np.zeros((2, 200), np.float32)
    one[:120], other[80:] = 1000 / np.arange(1, 121), 1000 / np.arange(120, 0, -1)
    requests = np.column_stack([one, one, other])
    assert tf_idf(requests)[0, 1] < 0 < tf_idf(requests)[0, 2]
    assert cosine(requests)[0, 1] > 0.99 > 0.05 > cosine(requests)[0, 2]


@pytest.mark.parametrize(
    ("tastes", "expected"),
    [
        ([NODES], [[0, 1, 2, 3, 4, 5]]),
        ([NODES[::2], NODES[1::2]], [[0, 2, 4], [1, 3, 5]]),
        ([NODES[:3], NODES[3:5], NODES[5:]], [[0, 1, 2], [3, 4], [5]]),
        (None, [[0], [1], [2], [3], [4], [5]]),
    ],
)
def test_markov_clustering_finds_as_many_groups_as_there_are_tastes(tastes, expected):
    assert groups(FLEET, "markov", tastes=tastes) == expected


def test_the_load_check_splits_a_group_over_three_quarters_busy_along_its_weakest_seam():
    def at(load):
        tastes = [NODES[::2], NODES[1::2]]
        return groups(FLEET, "markov", tastes=tastes, regional=0.4, loads=(Load(load),) * 6)

    assert at(0.75) == [[0, 1, 2, 3, 4, 5]]
    assert len(at(0.8)) > 1
    assert all(len({node % 2 for node in group}) == 1 for group in at(0.8))


def test_the_load_check_ends_on_a_group_that_will_not_split():
    frame = zipf([NODES], 600, 600, objects=1)
    layouts = Layouts(
        FLEET, encode_requests(request_frame(frame), FLEET).events, loads=(Load(2),) * 6
    )
    assert len(layouts.build(Choice("hash", "markov")).layout.groups) == 1


@pytest.mark.parametrize(
    ("count", "low", "high"), [(1, 645, 753), (3, 444, 494), (5, 307, 389), (15, 154, 189)]
)
def test_groups_on_interoute_are_as_wide_as_an_independent_prototype_found(count, low, high):
    """The prototype's range came from three other draws of the latencies, so 10% slack is
    allowed.
    """
    backbone, means = Backbone(data("topologies/Interoute.graphml")), []
    for seed in range(3):
        fleet = backbone.fleet(np.random.default_rng(seed), 1)
        parts = groups(fleet, "k-split", count)
        means.append(sum(fleet.latency_ms[np.ix_(p, p)].mean(axis=1).sum() for p in parts) / 110)
    assert 0.9 * low < np.mean(means) < 1.1 * high

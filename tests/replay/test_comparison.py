from itertools import pairwise

import numpy as np
import polars as pl
import pytest

from restock.errors import InputError
from restock.logs import Log
from restock.replay import compare
from restock.replay.baselines.contenders import NAMES
from restock.replay.capacity import CapacityCurves
from restock.simulator.workloads import START, crowd, zipf
from tests.fleets import REGIONS, two_regions

TRAFFIC = zipf(REGIONS, 8000, 2 * 3600, objects=1500, regional=0.6)
SETTINGS = two_regions("5MB")


@pytest.mark.parametrize("policy", NAMES)
def test_the_outcomes_file_accounts_for_every_figure(policy, tmp_path):
    file = tmp_path / "outcomes [1].parquet"
    figures = compare(Log.of(TRAFFIC), SETTINGS, [policy], outcomes=file).figures()
    outcomes = pl.read_parquet(file, glob=False).with_row_index()
    asked = outcomes.filter(kind="request")
    assert asked.select(TRAFFIC.columns).equals(TRAFFIC)
    assert outcomes["time"].is_sorted()

    passed_through = set()
    for node, key, latency_ms, path in outcomes.select("node", "key", "latency_ms", "path").rows():
        nodes = [hop for hop in path if hop != "origin"]
        hops_ms = sum(10 if near[0] == far[0] else 80 for near, far in pairwise(nodes))
        assert (path[0], latency_ms) == (node, hops_ms + 100 * (path[-1] == "origin"))
        assert path[-1] == "origin" or (path[-1], key) in passed_through
        passed_through.update((hop, key) for hop in nodes)

    scored = outcomes[asked["index"][1600] :].with_columns(
        origin=pl.col("path").list.last() == "origin", length=pl.col("path").list.len()
    )
    requests, sent = scored.filter(kind="request"), asked[1600:]["size"].sum()
    expected = {
        "mean_latency_ms": requests["latency_ms"].mean(),
        "median_latency_ms": np.quantile(requests["latency_ms"], 0.5, method="inverted_cdf"),
        "p95_latency_ms": np.quantile(requests["latency_ms"], 0.95, method="inverted_cdf"),
        "hit_ratio": 1 - requests["origin"].mean(),
        "local_hit_ratio": (requests["length"] == 1).mean(),
        "origin_bytes_ratio": scored.filter("origin")["size"].sum() / sent,
        "peer_bytes_ratio": (scored["size"] * (scored["length"] - 1 - scored["origin"])).sum()
        / sent,
    }
    assert {name: figures["policies"][policy][name] for name in expected} == pytest.approx(expected)


def test_best_lru_is_no_slower_than_the_layouts_that_it_searches():
    results = compare(Log.of(TRAFFIC), SETTINGS, ["edge-lru", "shield-lru", "best-lru"]).results
    edge, shield, best = (result.score.mean_latency_ms for result in results.values())
    assert best <= min(edge, shield)


def test_methods_in_the_settings_do_not_leak_into_the_rivals():
    tuned = two_regions(
        "5MB", policy={"route": "hash", "placement": "greedy", "pin": "/object/9/v0"}
    )
    plain, beside = (compare(Log.of(TRAFFIC), each, ["edge-lru"]) for each in (SETTINGS, tuned))
    assert plain.figures()["policies"] == beside.figures()["policies"]


def test_requests_at_an_unlisted_node_are_left_out_and_reported_by_name():
    stray = crowd("/x", ["c9"], 5, START, 60, 10)
    figures = compare(Log.of(pl.concat([TRAFFIC, stray])), SETTINGS, ["edge-lru"]).figures()
    assert (figures["requests"], figures["skipped"]) == (8000, {"unknown node": 5})
    assert any("c9" in sentence for sentence in figures["assumptions"])
    with pytest.raises(InputError, match="c9"):
        compare(Log.of(stray), SETTINGS)


@pytest.mark.parametrize("size", [0, 1, 10**13])
def test_one_request_is_a_miss_under_every_policy_that_sees_only_the_past(size):
    results = compare(Log.of(crowd("/x", ["solo"], 1, START, 1, size)), None, NAMES).results
    assert {results[name].score.mean_latency_ms for name in NAMES if name != "hindsight"} == {100}


def test_uncacheable_requests_miss_under_every_policy():
    results = compare(Log.of(TRAFFIC.with_columns(cacheable=False)), SETTINGS, NAMES).results
    assert {result.score.hit_ratio for result in results.values()} == {0}


@pytest.mark.parametrize(("target", "factor"), [(120, 1), (70, 8**0.5), (60, 4), (59, None)])
def test_the_capacity_at_which_lru_matches_is_interpolated_on_a_log_scale(target, factor):
    curves = CapacityCurves({1: target}, {0.5: 130, 1: 100, 2: 80, 4: 60})
    assert curves.factor_to_match == pytest.approx(factor)


def test_draining_a_node_that_does_not_exist_is_an_error():
    with pytest.raises(InputError, match="no node 'c9'"):
        compare(Log.of(TRAFFIC), two_regions(policy={"drain": "c9"}))


def test_outcomes_refuse_a_node_that_could_be_taken_for_the_origin(tmp_path):
    with pytest.raises(InputError, match="named `origin`"):
        compare(Log.of(crowd("/x", ["origin"], 1, START, 1, 10)), outcomes=tmp_path / "o.parquet")

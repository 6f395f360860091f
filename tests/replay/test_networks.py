"""Replays over a map, where each link is 10 ms and the origin lies 50 ms behind e:

a - b - c - d - e
    |
    x - f
"""

import polars as pl
import pytest

from restock.cli.offline.comparing import comparison_lines
from restock.config import Settings
from restock.errors import InputError
from restock.logs import Log
from restock.replay import compare

MAP = "a b 10\nb c 10\nc d 10\nd e 10\nb x 10\nx f 10\n"


@pytest.fixture
def replay(tmp_path):
    (tmp_path / "map").write_text(MAP)

    def run(name, rows, core="", policy=None, **options):
        nodes = {node: {"core": node in core} for node in "abcdef"}
        nodes["e"]["origin_ms"] = 50
        fleet = {"nodes": nodes, "capacity": 1000, "topology": tmp_path / "map"}
        settings = Settings.model_validate(
            {"fleet": fleet, "policy": {"name": name, **(policy or {})}}
        )
        frame = pl.DataFrame(rows, ["time", "node", "key"], orient="row").with_columns(size=100)
        return compare(Log.of(frame), settings, [name], warmup=0, **options)

    return run


def test_a_fetch_stresses_every_link_to_the_node_that_the_origin_is_behind(replay):
    rows = [(0, "a", "/1"), (5, "f", "/2"), (7, "a", "/1"), (10, "d", "/3")]
    figures = replay("edge-lru", rows).figures()["policies"]["edge-lru"]
    assert figures["mean_link_stress"] == pytest.approx((4 + 5 + 0 + 1) / 6 / 10)
    assert (figures["max_link_stress"], figures["busiest_link"]) == (3 / 10, "d - e")


def test_on_path_asks_every_cache_on_the_way_and_each_keeps_a_copy(replay, tmp_path):
    rows = [(0, "a", "/1"), (1, "f", "/1"), (2, "c", "/1"), (3, "e", "/2"), (10, "f", "/2")]
    result = replay("on-path-lru", rows, outcomes=tmp_path / "out.parquet").results["on-path-lru"]
    audit = pl.read_parquet(tmp_path / "out.parquet")
    paths = ["".join(path).replace("origin", "!") for path in audit["path"]]
    assert paths == ["abcde!", "fb", "c", "e!", "fbcde"]
    assert audit["latency_ms"].to_list() == [90, 20, 0, 50, 50]
    assert result.link_stress.mean_link_stress == pytest.approx((4 + 2 + 5) / 6 / 10)
    assert result.score.peer_bytes_ratio == (4 + 1 + 4) / 5


def test_on_path_steps_over_a_drained_node(replay, tmp_path):
    rows = [(0, "a", "/1"), (600, "a", "/2")]
    replay("on-path-lru", rows, policy={"drain": "c"}, outcomes=tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet")["path"][1].to_list() == [*"abde", "origin"]


def test_a_core_cache_takes_no_users_and_serves_those_of_the_others(replay):
    rows = [(at, "af"[at // 15 % 2], f"/{at % 15}") for at in range(3000)]
    comparison = replay("tuncer", rows, core="bcd", policy={"groups": 1})
    result = comparison.results["tuncer"]
    assert result.flow_bytes[:, 1:4].sum() > 0
    assert result.score.hit_ratio > 0.9  # LRU alone never hits on a loop that it cannot hold
    assert not any("core" in sentence for sentence in comparison.assumptions)


def test_requests_at_a_core_node_are_pointed_out_and_a_fleet_of_only_those_is_refused(replay):
    assert "requests at b, marked `core`" in " ".join(
        replay("edge-lru", [(0, "b", "/1")], core="b").assumptions
    )
    with pytest.raises(InputError, match="every node is `core`"):
        replay("edge-lru", [(0, "b", "/1")], core="abcdef")


def test_the_table_is_followed_by_link_stress_only_where_there_is_a_topology(replay):
    on_the_map = replay("edge-lru", [(0, "d", "/1"), (10, "e", "/1")])
    assert "and 0.1 at most (d - e)" in "\n".join(comparison_lines(on_the_map))
    without = compare(on_the_map.log, Settings(), ["edge-lru"])
    assert "max_link_stress" not in without.figures()["policies"]["edge-lru"]

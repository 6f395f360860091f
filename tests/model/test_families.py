import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.model.classes import ContentClass, class_numbers, class_of
from restock.model.eviction import counts
from restock.model.traffic.families import LEVELS, families_of
from restock.model.traffic.family_columns import family_numbers, numbers_of_families


@pytest.mark.parametrize(
    ("key", "families"),
    [
        ("h.com/a/x.tar.gz?v=1/2.3", ["*.gz", "h.com/*.gz", "h.com/a/*.gz"]),
        ("/a/b/c/d/e.ts", ["*.ts", "/*.ts", "/a/*.ts", "/a/b/*.ts", "/a/b/c/*.ts"]),
        ("/v1.2/video", ["*", "/*", "/v1.2/*"]),
        ("/a.ninechars", ["*", "/*"]),
        ("v17", ["*"]),
    ],
)
def test_a_key_is_in_a_family_for_its_host_and_each_of_three_directories(key, families):
    assert families_of(key) == families


def fnv_1a(text):
    number = 2166136261
    for byte in text.encode():
        number = (number ^ byte) * 16777619 % 2**32
    return number


@given(st.lists(st.text("/.?*aZ0é@[`{ \n", max_size=24), max_size=5))
def test_the_kernel_numbers_the_same_families_by_their_patterns(keys):
    numbers = family_numbers(pl.Series(keys, dtype=pl.String)).tolist()
    for key, row in zip(keys, numbers, strict=True):
        expected = [*map(fnv_1a, families_of(key))]
        assert row == expected + [0] * (LEVELS - len(expected))
        assert numbers_of_families(families_of(key)).tolist() == expected


def test_a_key_is_in_the_class_of_its_narrowest_listed_family_or_else_the_first():
    lists = (), ("*.zip",), ("/big/*.zip", "/big/*")
    numbers = class_numbers([ContentClass(families=each) for each in lists])
    keys = "/a.zip", "/big/x/a.zip", "/big/a", "/big/a.gz"
    assert [class_of(key, numbers) for key in keys] == [1, 2, 2, 0]


def test_counts_fade_survive_growth_and_give_way_to_larger_ones():
    table = counts.sized_for(np.zeros(0, counts.ENTRY), 0)
    rivals = [7 + n * len(table) for n in range(5)]  # they share a set of four
    for tag, count in zip(rivals, [8, 1, 5, 6, 2], strict=True):
        counts.remember(table, tag, count, 0.0, 10.0)
    table = counts.sized_for(table, len(table))
    recalled = [counts.recall(table, tag, 10.0, 10.0) for tag in rivals]
    assert recalled == pytest.approx([4, 0, 2.5, 3, 1])
    assert counts.sized_for(table, 10**12).nbytes == 64 * 2**20

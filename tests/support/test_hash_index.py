import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from restock.support.hash_index import NONE, delete, find_all, index_of, put, reindexed

KEYS = np.arange(1, 17, dtype=np.uint64) * np.uint64(0x0123456789ABCDEF)


@numba.njit
def change(index, key, row):
    if row == NONE:
        delete(index, key)
    else:
        put(index, key, row)


@given(st.lists(st.tuples(st.integers(0, 15), st.integers(NONE, 2)), max_size=200))
def test_the_table_agrees_with_a_dict_when_half_full(steps):
    index, expected = index_of(KEYS[:0], room=16), [NONE] * 16
    for at, row in steps:
        change(index, KEYS[at], row)
        expected[at] = row
    assert find_all(index, KEYS).tolist() == expected
    assert find_all(reindexed(index, 100), KEYS).tolist() == expected

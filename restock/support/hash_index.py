"""A hash table from 64-bit keys to row numbers that kernels can use.

It probes linearly, so its owner keeps it at most half full.
"""

import numpy as np

from restock.support.arrays import Digests, Ints, Records, record
from restock.support.kernels import inline, kernel

NONE = -1
"""This row number means that there is no such row."""

_ENTRY = record(key="u8", row="i8")
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def index_of(keys: Digests, room: int = 0, rows: Ints | None = None) -> Records:
    """A table with room for at least this many keys. Rows default to the keys' positions."""
    index = np.zeros(1 << (2 * max(room, len(keys), 4) - 1).bit_length(), _ENTRY)
    index["row"] = NONE
    _put_all(index, np.ascontiguousarray(keys), np.arange(len(keys)) if rows is None else rows)
    return index


def reindexed(index: Records, room: int) -> Records:
    """The same entries in a table with more room."""
    entries = index[index["row"] != NONE]
    return index_of(entries["key"], room, np.ascontiguousarray(entries["row"]))


def find_all(index: Records, keys: Digests) -> Ints:
    rows = np.empty(len(keys), np.int64)
    _find_all(index, np.ascontiguousarray(keys), rows)
    return rows


def pair_keys(digests: Digests, nodes: Ints) -> Digests:
    """`pair_key` for whole columns."""
    return digests + nodes.astype(np.uint64) * _GOLDEN


@inline
def pair_key(digest: np.uint64, node: int) -> np.uint64:
    """One key for an object at a node."""
    return digest + np.uint64(node) * _GOLDEN


@inline
def find(index: Records, key: np.uint64) -> int:
    row: int = index[_seek(index, key)]["row"]
    return row


@inline
def put(index: Records, key: np.uint64, row: int) -> None:
    entry = index[_seek(index, key)]
    entry["key"] = key
    entry["row"] = row


@inline
def delete(index: Records, key: np.uint64) -> None:
    """Remove a key, and close the gap by moving later entries back (Knuth's algorithm 6.4R)."""
    mask = len(index) - 1
    gap = _seek(index, key)
    at = (gap + 1) & mask
    while index[at]["row"] != NONE:
        if (at - _home(index, index[at]["key"])) & mask >= (at - gap) & mask:
            index[gap] = index[at]
            gap = at
        at = (at + 1) & mask
    index[gap]["row"] = NONE


@inline
def _home(index: Records, key: np.uint64) -> int:
    return int(np.int64((key * _GOLDEN) >> np.uint64(32))) & (len(index) - 1)


@inline
def _seek(index: Records, key: np.uint64) -> int:
    at = _home(index, key)
    while index[at]["row"] != NONE and index[at]["key"] != key:
        at = (at + 1) & (len(index) - 1)
    return at


@kernel
def _put_all(index: Records, keys: Digests, rows: Ints) -> None:
    for at in range(len(keys)):
        put(index, keys[at], rows[at])


@kernel
def _find_all(index: Records, keys: Digests, rows: Ints) -> None:
    for at in range(len(keys)):
        rows[at] = find(index, keys[at])

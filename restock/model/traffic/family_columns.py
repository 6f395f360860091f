"""Numbering the families of whole columns of keys, in one pass over their bytes.

A family's number is the FNV-1a hash of its pattern. Checkpoints hold these numbers, and no cache
sees them.
"""

import numpy as np
import polars as pl

from restock.model.traffic.families import LEVELS, LONGEST_EXTENSION
from restock.support.arrays import Ints, Records
from restock.support.kernels import inline, kernel

_BASIS, _PRIME = 2166136261, 16777619
_SLASH, _DOT, _QUERY, _STAR = b"/.?*"


def family_numbers(keys: pl.Series) -> Records:
    """A row for each key, with the number of each of its `families_of`, and then zeros."""
    numbers = np.zeros((len(keys), LEVELS), np.uint32)
    if len(keys):
        text = np.frombuffer(keys.str.join("").cast(pl.Binary)[0], np.uint8)
        _number(text, keys.str.len_bytes().to_numpy().astype(np.int64), numbers)
    return numbers


def numbers_of_families(families: list[str]) -> Records:
    """The number of each of these patterns."""
    numbers = family_numbers(pl.Series(families, dtype=pl.String))
    own: Records = numbers[np.arange(len(numbers)), np.count_nonzero(numbers, axis=1) - 1]
    return own


@kernel
def _number(text: Records, lengths: Ints, numbers: Records) -> None:
    start = 0
    for row in range(len(lengths)):
        end = start
        while end < start + lengths[row] and text[end] != _QUERY:
            end += 1
        dot = _extension_at(text, start, end)
        numbers[row, 0] = _ended(_BASIS, text, dot, end)
        level, state = 1, _BASIS
        for at in range(start, dot):
            state = _mixed(state, text[at])
            if text[at] == _SLASH:
                numbers[row, level] = _ended(state, text, dot, end)
                level += 1
                if level == LEVELS:
                    break
        start += lengths[row]


@inline
def _extension_at(text: Records, start: int, end: int) -> int:
    """Where the dot of the path's extension is, or `end` if it has none."""
    for at in range(end - 1, max(start, end - LONGEST_EXTENSION - 1) - 1, -1):
        if text[at] == _DOT:
            return at if at < end - 1 else end
        if not (48 <= text[at] <= 57 or 97 <= text[at] | 32 <= 122):  # a digit or a letter
            break
    return end


@inline
def _ended(state: int, text: Records, dot: int, end: int) -> int:
    state = _mixed(state, _STAR)
    for at in range(dot, end):
        state = _mixed(state, text[at])
    return max(state, 1)


@inline
def _mixed(state: int, byte: int) -> int:
    return (state ^ byte) * _PRIME & 0xFFFFFFFF

"""Bloom filters of objects (Bloom, 1970). docs/topics.md gives the bits' positions."""

import numpy as np

from restock.support.arrays import Digests, Flags, Records
from restock.support.kernels import inline, kernel

ERROR_RATE = 1e-4
"""A filter claims at most this share of the objects that are not in it."""

_BITS_A_KEY, _PROBES = 20, 13
"""These two give a false positive rate of (1 - exp(-13 / 20)) ** 13 = 6.7e-5."""
_SPARE_BYTES = 8
"""Every filter gets these extra bytes. Small ones fill unevenly, and would exceed `ERROR_RATE`."""
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
"""These are the constants of Knuth's MMIX generator, which derives each probe from the last."""


def filter_of(digests: Digests) -> Records:
    """The bytes of a filter that holds these objects. A filter of no objects has no bytes."""
    size = len(digests) and len(digests) * _BITS_A_KEY // 8 + _SPARE_BYTES
    bits = np.zeros(size, np.uint8)
    _add_all(bits, np.ascontiguousarray(digests))
    return bits


def claims_each(bits: Records, digests: Digests) -> Flags:
    claimed = np.zeros(len(digests), bool)
    if len(bits):
        _claims_each(bits, np.ascontiguousarray(digests), claimed)
    return claimed


@inline
def claims(bits: Records, start: int, size: int, digest: np.uint64) -> bool:
    """Whether the filter in `size` bytes of `bits` from `start` has the object, or seems to."""
    for _ in range(_PROBES):
        digest = digest * _MULTIPLIER + _INCREMENT
        bit = _position(digest, size)
        if not bits[start + (bit >> 3)] & (1 << (bit & 7)):
            return False
    return True


@inline
def _position(probe: np.uint64, size: int) -> int:
    return int(np.int64((probe >> np.uint64(32)) * np.uint64(8 * size) >> np.uint64(32)))


@kernel
def _add_all(bits: Records, digests: Digests) -> None:
    for probe in digests:
        for _ in range(_PROBES):
            probe = probe * _MULTIPLIER + _INCREMENT
            bit = _position(probe, len(bits))
            bits[bit >> 3] |= 1 << (bit & 7)


@kernel
def _claims_each(bits: Records, digests: Digests, claimed: Flags) -> None:
    for at in range(len(digests)):
        claimed[at] = claims(bits, 0, len(bits), digests[at])

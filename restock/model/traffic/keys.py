"""An object's identity: 64 bits of the SHA-256 of its key.

The upper 32 bits are the hash's last four bytes read little-endian, which is what Varnish's shard
director computes, and they choose the routing slot. The lower 32 choose the sample, so that
sampling and routing are independent.
"""

from collections.abc import Iterable
from hashlib import sha256

import numpy as np

from restock.support.arrays import Digests, Flags

SLOTS = 1024
"""Routing tables have this many entries. A key's slot is `(digest >> 32) % SLOTS`."""


def digests_of(keys: Iterable[str]) -> Digests:
    hashes = b"".join([sha256(key.encode()).digest() for key in keys])
    return np.frombuffer(hashes, "<u8")[3::4].copy()


def digest_of(key: str) -> int:
    return int.from_bytes(sha256(key.encode()).digest()[-8:], "little")


def number_of(text: str) -> int:
    """The upper half of the digest, which nginx and Varnish compute too."""
    return digest_of(text) >> 32


def in_sample(digests: Digests, share: float) -> Flags:
    """Whether each key is in the sample of this share. A larger sample contains a smaller one."""
    return (digests & np.uint64(0xFFFFFFFF)) < np.uint64(share * 2**32)

"""Converting whole columns of keys to their digests, and back.

SHA-256 costs a call from Python for each key, and traffic repeats its keys. So recent results are
cached under a quick hash. Its seed is random, so that nobody can craft keys that collide.
"""

import secrets
import threading
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import polars as pl

from restock.model.traffic.keys import digests_of, number_of
from restock.support.arrays import Records, picked, record

IDENTITY = record(hash="u8", digest="u8", host="u4")
"""This record is a key's quick hash, digest and host. `host` is the `number_of` the text before the
key's first slash, or 0 if that text has no dot.
"""

_SEED = secrets.randbits(63)
_REMEMBERED = np.zeros(2**21, IDENTITY)
_LOCK = threading.Lock()


def identities_of(keys: pl.Series) -> Records:
    """An `IDENTITY` record for each key."""
    hashes = keys.hash(_SEED).to_numpy() | np.uint64(1 << 63)  # so that none matches an empty slot
    slots = hashes.view(np.int64) & (len(_REMEMBERED) - 1)
    with _LOCK:
        found = picked(_REMEMBERED, slots)
    if len(missed := np.flatnonzero(found["hash"] != hashes)):
        distinct, first, which = np.unique(hashes[missed], return_index=True, return_inverse=True)
        new = _worked_out(keys.gather(missed[first]))
        new["hash"] = distinct
        found.put(missed, picked(new, which))
        with _LOCK:
            _REMEMBERED.put(slots[missed[first]], new)
    return found


def numbers_of(names: pl.Series) -> pl.Series:
    """The `number_of` each name. A null name gives null."""
    numbers = {name: number_of(name) for name in names.drop_nulls().unique()}
    return names.replace_strict(numbers, default=None, return_dtype=pl.UInt32)


class Keys(Mapping[int, str]):
    """This mapping gives the key behind each digest, from a frame with those two columns.

    The first look-up converts the whole frame to a dict.
    """

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame

    def __getitem__(self, digest: int) -> str:
        return self._unpacked[digest]

    def __iter__(self) -> Iterator[int]:
        return iter(self._unpacked)

    def __len__(self) -> int:
        return len(self._unpacked)

    @cached_property
    def _unpacked(self) -> dict[int, str]:
        return dict(zip(self.frame["digest"].to_list(), self.frame["key"].to_list(), strict=True))


def _worked_out(keys: pl.Series) -> Records:
    identities = np.zeros(len(keys), IDENTITY)
    identities["digest"] = digests_of(keys.to_list())
    if not keys.str.starts_with("/").all():
        host, rest = keys.str.split_exact("/", 1).struct.unnest()
        hosts = host.set(rest.is_null() | ~host.str.contains(".", literal=True), None)
        identities["host"] = numbers_of(hosts).fill_null(0).to_numpy()
    return identities

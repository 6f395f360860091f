"""The key families that carry the traffic, with fading totals for each, in bounded memory.

These are hierarchical heavy hitters: a family is tracked from the first request that finds room in
the table and its parent already there. At each round the lighter half of a full table is forgotten.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from restock.model.traffic.families import LEVELS, families_of
from restock.support.arrays import Floats, Ints, Records, grown, picked, record
from restock.support.hash_index import NONE, find, find_all, index_of, put
from restock.support.kernels import inline, kernel
from restock.support.serialization import saved

MAX_FAMILIES = 256
"""At most this many families are given a class."""
LONGEST_WAIT = 86400.0
LONGEST_LIFETIME = 7 * 86400.0

_TRACKED = 4096
_LEAST_SHARE = 1 / 2000
_LONGEST_PATTERN = 200
_ONLY_CHILD = 0.99
_REMEMBERED_KEYS = 2**15
_HALF_LIFE_REQUESTS = 100_000

_FAMILY = record(number="u8", parent="u8")
_SEEN = record(digest="u8", time="f8")
_REQUESTS, _BYTES, _REPEATS, _LOG_WAITS, _LOG_LIFETIMES = range(5)


class Family(NamedTuple):
    """A family's traits, from those of its requests that are in no narrower chosen family."""

    pattern: str
    parent: str | None
    """The narrowest chosen family that holds this one."""
    weight: float
    """Its share of the requests or of the bytes, whichever is larger."""
    size: float
    """The mean size of the objects requested."""
    wait: float
    """The typical seconds from a request to the next for the same object."""
    lifetime: float


@saved("Families")
class Families:
    """This table tracks the busiest key families."""

    def __init__(self) -> None:
        self._patterns: list[str] = []
        self._families = np.zeros(_TRACKED, _FAMILY)
        self._totals = np.zeros((_TRACKED, _LOG_LIFETIMES + 1))
        self._index = index_of(np.zeros(0, np.uint64), _TRACKED)
        self._seen = np.zeros(_REMEMBERED_KEYS, _SEEN)
        self._requests = 0

    def observe(self, requests: Records, keys: Mapping[int, str]) -> None:
        """Add a window's `REQUEST` records."""
        known, found = len(self._patterns), np.empty(_TRACKED, np.int64)
        tables = self._families, self._index, self._totals, self._seen
        if new := _observe(*tables, known, requests, found) - known:
            for at, level in (divmod(each, LEVELS) for each in found[:new].tolist()):
                self._patterns.append(families_of(keys[int(requests["digest"][at])])[level])
        self._requests += len(requests)

    def close_round(self, half_lives: float) -> None:
        """Fade the totals, more slowly if the round had few requests, and make room."""
        self._totals *= 0.5 ** min(half_lives, self._requests / _HALF_LIFE_REQUESTS)
        self._requests = 0
        if len(self._patterns) > _TRACKED * 3 // 4:
            kept = np.sort(np.argsort(-self._weights(), kind="stable")[: _TRACKED // 2])
            self._patterns = [self._patterns[row] for row in kept.tolist()]
            self._families = grown(picked(self._families, kept), _TRACKED)
            self._totals = grown(self._totals[kept], _TRACKED)
            self._index = index_of(self._families["number"][: len(kept)], _TRACKED)

    def chosen(self) -> list[Family]:
        """The families that are busy enough for a class of their own, each after its parent.

        A family with only one real child is left out, since the child's pattern says more.
        """
        weights, requests = self._weights(), self._totals[:, _REQUESTS]
        parents = find_all(self._index, self._families["parent"][: len(weights)])
        usable = (weights >= _LEAST_SHARE) & (requests[: len(weights)] > 1)
        usable &= np.array([len(each) <= _LONGEST_PATTERN for each in self._patterns], bool)
        whole = (parents != NONE) & (requests[: len(weights)] >= _ONLY_CHILD * requests[parents])
        usable[parents[whole & usable]] = False
        busiest = np.argsort(-weights * usable, kind="stable")[: min(usable.sum(), MAX_FAMILIES)]
        own = {row: self._totals[row].copy() for row in busiest.tolist()}
        above = {row: _nearest(row, parents, own) for row in own}
        for row, parent in above.items():
            if parent is not None:
                own[parent] -= self._totals[row]
        families = []
        for row in sorted(own, key=lambda row: self._patterns[row].count("/")):
            left = own[row][_REQUESTS] > (1 - _ONLY_CHILD) * requests[row] and own[row][_BYTES] > 0
            wider = above[row]
            pattern = None if wider is None else self._patterns[wider]
            traits = _traits(own[row] if left else self._totals[row])
            weight = float(self._shares(own[row][None])[0])
            families.append(Family(self._patterns[row], pattern, weight, *traits))
        return families

    def _weights(self) -> Floats:
        return self._shares(self._totals[: len(self._patterns)])

    def _shares(self, totals: Floats) -> Floats:
        overall = self._totals[self._families["parent"] == 0].sum(axis=0)[:_REPEATS]
        shares: Floats = (totals[:, :_REPEATS] / np.maximum(overall, 1e-9)).max(axis=1)
        return shares


def _nearest(row: int, parents: Ints, among: Mapping[int, object]) -> int | None:
    for _ in range(LEVELS):
        row = int(parents[row])
        if row == NONE or row in among:
            break
    return row if row in among else None


def _traits(totals: Floats) -> tuple[float, float, float]:
    requests, size, repeats, log_waits, log_lifetimes = np.maximum(totals, 0).tolist()
    longest = math.log(LONGEST_WAIT)
    wait = math.exp(min((log_waits + longest) / (repeats + 1), longest))
    lifetime = math.exp(min(log_lifetimes / requests, math.log(LONGEST_LIFETIME)))
    return size / requests, wait, lifetime


@kernel
def _observe(
    families: Records,
    index: Records,
    totals: Floats,
    seen: Records,
    used: int,
    requests: Records,
    found: Ints,
) -> int:
    """Count the requests, and return how many rows are in use after them.

    For each new family, `found` gets the position of its first request times `LEVELS`, plus its
    level. The table's last eighth is kept for objects that are large for their parent.
    """
    known = used
    for at in range(len(requests)):
        request, parent = requests[at], NONE
        if request["ttl"] <= 0:
            continue
        log_wait = _log_wait(seen, request["digest"], request["time"])
        log_lifetime = math.log(min(max(request["ttl"], 1.0), LONGEST_LIFETIME))
        for level in range(LEVELS):
            number = np.uint64(request["families"][level])
            row = find(index, number) if number else NONE
            if row == NONE:
                large = parent == NONE or (
                    request["size"] * totals[parent, _REQUESTS] > 4 * totals[parent, _BYTES]
                )
                if not number or used >= (_TRACKED if large else _TRACKED * 7 // 8):
                    break
                row, found[used - known] = used, at * LEVELS + level
                families[row]["number"] = number
                families[row]["parent"] = request["families"][level - 1] if level else 0
                put(index, number, row)
                used += 1
            totals[row, _REQUESTS] += 1
            totals[row, _BYTES] += request["size"]
            totals[row, _LOG_LIFETIMES] += log_lifetime
            if log_wait >= 0:
                totals[row, _REPEATS] += 1
                totals[row, _LOG_WAITS] += log_wait
            parent = row
    return used


@inline
def _log_wait(seen: Records, digest: np.uint64, now: float) -> float:
    """The logarithm of the seconds since the key's last request, or -1 if that is not known."""
    last = seen[(digest >> np.uint64(32)) % np.uint64(len(seen))]
    wait, repeated = now - last["time"], last["digest"] == digest
    last["digest"], last["time"] = digest, now
    return math.log(min(max(wait, 1.0), LONGEST_WAIT)) if repeated else -1.0

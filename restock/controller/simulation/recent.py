"""A bounded record of recent requests, to try layouts on."""

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.model.traffic.events import REQUEST
from restock.model.traffic.keys import in_sample
from restock.support.arrays import Records, joined, picked
from restock.support.hash_index import NONE, index_of, pair_keys
from restock.support.serialization import saved

LIMIT = 60_000
_TURNOVERS = 3
"""To be a fair test, the requests should fill the caches this many times over."""
_LARGEST_OBJECT = 0.05
"""The sample stops shrinking before a large object, at the 99th percentile of size, would take more
than this share of a node that is scaled down to match.
"""


@saved("RecentRequests")
class RecentRequests:
    """Recent requests are the last `LIMIT` requests for a sample of the keys.

    Small caches fill quickly, so they are tested on every key over a short time. Large caches need
    a longer time, so `share` is halved until the requests would fill them often enough.
    """

    def __init__(self, fleet: Fleet, sample: float) -> None:
        self.requests = np.zeros(0, REQUEST)
        self.share = sample
        self._fleet = fleet

    def add(self, requests: Records) -> None:
        self.requests = joined(self.requests, self._sampled(requests))
        while len(self.requests) > LIMIT and self._needs_longer_span():
            self.share /= 2
            self.requests = self._sampled(self.requests)
        self.requests = self.requests[-LIMIT:]

    def _sampled(self, requests: Records) -> Records:
        return picked(requests, in_sample(requests["digest"], self.share))

    def _needs_longer_span(self) -> bool:
        latest = self.requests[-LIMIT:]
        capacity = self._fleet.capacity * self.share
        if np.quantile(latest["size"], 0.99) > _LARGEST_OBJECT * capacity.mean() / 2:
            return False
        backwards = latest[::-1]  # an index keeps each key's last row
        rows = index_of(pair_keys(backwards["digest"], backwards["node"]))["row"]
        copies = backwards["size"][rows[rows != NONE]]
        few_keys = len(copies) < LIMIT / 20  # a sample of so few would stand for nothing
        return bool(copies.sum() < _TURNOVERS * capacity.sum()) and not few_keys

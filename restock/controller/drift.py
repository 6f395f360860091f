"""Noticing a lasting rise in the share of requests that are lost."""

from functools import cached_property
from typing import Any

from restock.support.serialization import saved

_REQUESTS = 150
"""The loss rate is measured over at least this many requests at a time."""
_SCALE = 3
"""ADWIN's bound suits single 0s and 1s. Means of many vary less, so they are stretched."""
_MOST_RATES = 20_000


@saved("Drift")
class Drift:
    """river stores a detector only by pickle, so what is kept is the rates that it has seen."""

    def __init__(self) -> None:
        self._rates: list[float] = []
        self._losses = self._requests = 0

    def rose(self, losses: int, requests: int) -> bool:
        """Take in a window's totals."""
        self._losses += losses
        self._requests += requests
        if self._requests < _REQUESTS:
            return False
        rate = _SCALE * min(self._losses / self._requests, 1)
        self._losses = self._requests = 0
        detector = self._detector
        before = detector.estimation
        if detector.drift_detected:  # it starts afresh after each change
            self._rates = []
        self._rates.append(rate)
        detector.update(rate)
        if len(self._rates) > _MOST_RATES:
            del self._rates[: _MOST_RATES // 2], self._detector
        return bool(detector.drift_detected and detector.estimation > before)

    @cached_property
    def _detector(self) -> Any:
        from river.drift import ADWIN  # it takes a second, which a plain LRU replay is spared

        detector = ADWIN(clock=1)
        for rate in self._rates:
            detector.update(rate)
        return detector

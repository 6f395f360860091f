"""Noticing a lasting rise in the share of requests that are lost."""

from functools import cached_property
from typing import Any

from restock.support.serialization import saved

_REQUESTS = 150
"""The loss rate is measured over at least this many requests at a time."""
_SCALE = 3
"""Loss rates are multiplied by this before ADWIN sees them. Its bound is made for single 0s and 1s,
and a mean of many requests varies less than those do.
"""
_MOST_RATES = 20_000


@saved("Drift")
class Drift:
    """Drift is a detector of lasting rises in the loss rate, built on river's ADWIN.

    river can store a detector only by pickle. So a checkpoint holds the rates that the detector has
    seen, and the detector is rebuilt from them.
    """

    def __init__(self) -> None:
        self._rates: list[float] = []
        self._losses = self._requests = 0

    def rose(self, losses: int, requests: int) -> bool:
        """Take in a window's totals, and return whether a lasting rise has just been detected."""
        self._losses += losses
        self._requests += requests
        if self._requests < _REQUESTS:
            return False
        rate = _SCALE * min(self._losses / self._requests, 1)
        self._losses = self._requests = 0
        detector = self._detector
        before = detector.estimation
        if detector.drift_detected:  # ADWIN resets itself after each change that it detects
            self._rates = []
        self._rates.append(rate)
        detector.update(rate)
        if len(self._rates) > _MOST_RATES:
            del self._rates[: _MOST_RATES // 2], self._detector
        return bool(detector.drift_detected and detector.estimation > before)

    @cached_property
    def _detector(self) -> Any:
        # Importing river takes a second, and a replay of plain LRU never needs it.
        from river.drift import ADWIN

        detector = ADWIN(clock=1)
        for rate in self._rates:
            detector.update(rate)
        return detector

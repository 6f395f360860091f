"""The controller's clock, and when it holds a round."""

from restock.config import PolicySettings
from restock.controller.drift import Drift
from restock.model.traffic.summary import Summary
from restock.support.serialization import saved

SOONEST = 1 / 8
"""Drift or an inventory report can bring a round early, but only once this share of the usual time
between rounds has passed.
"""

_EARLY_ROUND_DIVISOR = 4
"""A round lasts the time so far divided by this, until that reaches `policy.round`."""
_WARMUP = 1 / 8
_SURGE_REQUESTS = 1000


@saved("Schedule")
class Schedule:
    """The schedule keeps the controller's clock, and says when the next round is due.

    `now` counts seconds of traffic from 0. It skips most of a long gap in the traffic, so that
    neither an outage nor a wrongly dated event decays the estimates to nothing.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self.drifts = 0
        self.last_round = 0.0
        self._window = 0.0
        self.event_time = 0.0
        self._drift = Drift()
        self._drifted = False
        self._seen = self._seen_by_last_round = 0

    def advance(self, summary: Summary, policy: PolicySettings) -> None:
        self._window = summary.end - summary.start
        passed = summary.end - self.event_time if self.now else self._window
        longest = max(min(max(policy.round, 3600), policy.half_life / 8), self._window)
        self.now += min(passed, longest) if passed >= 0 else self._window
        self.event_time = summary.end
        self._seen += int(summary.counts["requests"].sum())

    def observe(self, losses: int, requests: int) -> None:
        if self._drift.rose(losses, requests):
            self._drifted = True
            self.drifts += 1

    def round_seconds(self, policy: PolicySettings) -> float:
        return max(min(self.now / _EARLY_ROUND_DIVISOR, policy.round), self._window)

    def past_warmup(self, policy: PolicySettings) -> bool:
        """Whether the round is old enough for its requests to be used in scoring the forecast.

        A round's first requests mostly repeat those just before it, and LRU serves them without
        pins.
        """
        length = self.round_seconds(policy)
        return self.now - self.last_round > min(_WARMUP * length, length - 2 * self._window)

    def waited(self, policy: PolicySettings) -> float:
        """The time since the last round, as a share of a round's length."""
        return (self.now - self.last_round) / self.round_seconds(policy)

    def due(self, policy: PolicySettings) -> str | None:
        """The cause of a round, if one is due. A surge in traffic counts as drift."""
        waited = self.waited(policy)
        if waited >= 1 - 1e-9:
            return "round"
        surge = self._seen > max(
            self._seen_by_last_round * (1 + 2 / _EARLY_ROUND_DIVISOR), _SURGE_REQUESTS
        )
        if (self._drifted or surge) and waited >= SOONEST and "drift" not in policy.without:
            return "drift"
        return None

    def begin_round(self) -> float:
        """Note that a round starts now, and return the hours since the last one."""
        hours = (self.now - self.last_round) / 3600
        self.last_round, self._drifted = self.now, False
        self._seen_by_last_round = self._seen
        return hours

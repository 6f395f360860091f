"""What a `count` worker tells its operator. Events show only once they are committed."""

import time
from collections import Counter as Counts

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from restock.consumers.decoding import REASONS
from restock.service import logger

_LOG_SECONDS = 60


class WorkerMetrics:
    """A worker's Prometheus metrics."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="restock", registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"restock_count_{name}", meaning, labels, registry=registry)

        def gauge(name: str, meaning: str) -> Gauge:
            return Gauge(f"restock_count_{name}", meaning, registry=registry)

        self._events = counter("events", "Events that this worker has counted.", "topic")
        self._rejected = counter("events_rejected", "Events that could not be used.", "reason")
        self._written = counter("summary_bytes", "Summaries written, before compression.")
        self._failures = counter("failures", "Times that it went back to the committed offsets.")
        self._committed_at = gauge("last_commit_timestamp_seconds", "When it last committed.")
        self.expired = counter("expired_records", "Input records that Kafka deleted unread.")
        self.partitions = gauge("partitions", "The input partitions that it is assigned.")
        self.lag = gauge("consumer_lag_records", "The unread records in those partitions.")
        for topic in ("requests", "losses"):
            self._events.labels(topic)
        for reason in REASONS:
            self._rejected.labels(reason)
        self.totals = dict.fromkeys(("requests", "losses", "rejected"), 0)
        self._logged, self._logged_at = dict(self.totals), -float("inf")

    def committed(self, events: Counts[str], rejected: Counts[str], summary_bytes: int) -> None:
        for topic, count in events.items():
            self._events.labels(topic).inc(count)
            self.totals[topic] += count
        for reason, count in rejected.items():
            self._rejected.labels(reason).inc(count)
        self.totals["rejected"] += rejected.total()
        self._written.inc(summary_bytes)
        self._committed_at.set_to_current_time()
        if self.totals != self._logged and time.monotonic() - self._logged_at > _LOG_SECONDS:
            self._logged, self._logged_at = dict(self.totals), time.monotonic()
            logger.info("counted", **self.totals)

    def interrupted(self) -> None:
        self._failures.inc()
        self.partitions.set(0)

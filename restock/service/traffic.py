"""What has arrived: counts of events by node, and of those that were rejected."""

from collections import Counter
from dataclasses import dataclass

import polars as pl

from restock.consumers.decoding import REASONS
from restock.consumers.intake import Intake
from restock.service import journal

MAX_NAMED = 20
"""Unknown nodes past this many are counted together, since strangers choose their names."""


@dataclass
class Observed:
    """Totals from the caches' own `hit` and `latency_ms`, over the requests that carry them."""

    hits: int = 0
    misses: int = 0
    timed: int = 0
    latency_ms: float = 0.0


class Traffic:
    """It counts what this run was the first to read, under the names that the events use."""

    def __init__(self) -> None:
        self.requests: Counter[str] = Counter()
        self.sent_bytes: Counter[str] = Counter()
        self.losses: Counter[tuple[str, str]] = Counter()
        self.rejected = dict.fromkeys(REASONS, 0)
        self.unknown_nodes: Counter[str] = Counter()
        self.observed = Observed()

    def count(self, intake: Intake) -> None:
        for arrival in intake.arrivals:
            if arrival.again:
                continue
            if intake.partitions[arrival.partition].losses:
                self.losses.update(arrival.frame.select("node", "reason").iter_rows())
            else:
                self._count_requests(arrival.frame)
        for reject in intake.rejects:
            self.reject(reject.reason, 1, reject.detail)

    def reject(self, reason: str, count: int, detail: str) -> None:
        """Logs the first, and then each time that the total gains a digit."""
        before = self.rejected.get(reason, 0)
        total = self.rejected[reason] = before + count
        if not before or len(str(total)) > len(str(before)):
            journal.warn("events rejected", reason=reason, total=total, latest=detail)

    def unknown_node(self, name: str, count: int = 1) -> None:
        if name not in self.unknown_nodes:
            if len(self.unknown_nodes) >= MAX_NAMED:
                name = "(others)"
            else:
                journal.warn(
                    "unknown node: add it to fleet.nodes, or to a node's aliases", node=name
                )
        self.unknown_nodes[name] += count

    def _count_requests(self, frame: pl.DataFrame) -> None:
        by_node = frame.group_by("node").agg(
            pl.len(),
            sent=pl.coalesce("bytes", "size").cast(pl.Float64).sum(),
            hits=pl.col("hit").sum(),
            judged=pl.col("hit").count(),
            timed=pl.col("latency_ms").count(),
            latency_ms=pl.col("latency_ms").sum(),
        )
        for node, requests, sent, hits, judged, timed, latency_ms in by_node.iter_rows():
            self.requests[node] += requests
            self.sent_bytes[node] += int(sent)
            self.observed.hits += hits
            self.observed.misses += judged - hits
            self.observed.timed += timed
            self.observed.latency_ms += latency_ms

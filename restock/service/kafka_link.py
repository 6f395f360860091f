"""The service's ties to Kafka: events in, plans and rejects out. A failing broker is waited for."""

import math
import time
from collections.abc import Callable, Collection, Hashable

import msgspec

from restock.config import Settings
from restock.consumers.events import EventConsumer
from restock.consumers.intake import Intake
from restock.consumers.plans import read_latest
from restock.model.fleet import Fleet
from restock.model.holdings import Holdings
from restock.model.load import Load
from restock.model.plan import Update
from restock.model.published import Reject
from restock.producers.plans import PlanProducer
from restock.producers.topics import ensure_topics
from restock.producers.writer import WriteError, Writer
from restock.service.census import Census
from restock.service.link import Link, LinkStatus
from restock.service.silence import Silence
from restock.service.traffic import Traffic

_COMMIT_SECONDS = 1
_RETRY_SECONDS = 2
_SLOW_SECONDS = 3


class KafkaLink(Link):
    def __init__(self, settings: Settings, census: Census, traffic: Traffic) -> None:
        self._kafka = kafka = settings.kafka
        self._idle = settings.stream.idle
        ensure_topics(kafka)
        placements, ends = read_latest(kafka, "placements")
        self._plans = PlanProducer(placements, read_latest(kafka, "routes")[0], ends)
        self._events = EventConsumer(kafka, census.admits, traffic.unknown_node)
        self._writer: Writer | None = None
        self._write_trouble: str | None = None
        self._rejects: list[Reject] = []
        published = self._plans.published
        self._resume_at = published.time if published else -math.inf
        """Plans from before this event time are history that the caches have already followed."""
        self._behind_at = self._committed_at = time.monotonic()
        self._tried_at = -math.inf
        self._silence = Silence()
        self._silence.watch(kafka)

    def poll(self, paused: Collection[Hashable]) -> Intake | None:
        if self._rejects and not self._write(self._send_rejects):
            time.sleep(0.2)
            return None
        if time.monotonic() - self._committed_at > _COMMIT_SECONDS:
            self._events.commit()
            self._committed_at = time.monotonic()
        intake = self._events.poll(paused)
        self._rejects = intake.rejects
        if intake.arrivals and all(each.again for each in intake.arrivals):
            self._behind_at = time.monotonic()
        if any(partition.backlog for partition in intake.partitions.values()):
            self._behind_at = time.monotonic()
        return intake

    def follow(self, update: Update, fleet: Fleet, whole: bool) -> None:
        if whole:
            self._plans.start_over()
        self._plans.follow(update, fleet)

    def publish(self, event_time: float, quiet: bool) -> None:
        caught_up = quiet and time.monotonic() - self._behind_at > self._idle
        if event_time >= self._resume_at or caught_up:
            self._resume_at = -math.inf
            if self._plans.unpublished:
                self._write(self._plans.publish)

    def silent(self) -> frozenset[str]:
        return self._silence.nodes

    def loads(self) -> dict[str, Load]:
        return self._silence.loads

    def holdings(self) -> dict[str, Holdings]:
        return self._silence.holdings

    def status(self) -> LinkStatus:
        return LinkStatus(
            f"Kafka at {self._kafka.bootstrap}",
            self._events.requests,
            trouble=self._write_trouble or self._events.trouble,
            lag=self._events.lag,
            unpublished=self._plans.unpublished,
        )

    def close(self) -> None:
        self._silence.close()
        if not self._rejects:
            self._events.commit()
        self._events.close()
        if self._writer is not None:
            self._writer.close()

    def _send_rejects(self, writer: Writer) -> None:
        for reject in self._rejects:
            writer.send("rejected", msgspec.json.encode(reject))
        writer.flush()
        self._rejects = []

    def _write(self, action: Callable[[Writer], None]) -> bool:
        """Whether it succeeded. After a failure the next try gets a new connection."""
        if self._write_trouble and time.monotonic() - self._tried_at < _RETRY_SECONDS:
            return False
        self._tried_at = time.monotonic()
        try:
            self._writer = self._writer or Writer(self._kafka, self._while_writing)
            action(self._writer)
            self._write_trouble = None
        except WriteError as error:
            self._write_trouble, self._tried_at = str(error), time.monotonic()
            if self._writer is not None:
                self._writer.close()
            self._writer = None
        return self._write_trouble is None

    def _while_writing(self) -> None:
        if time.monotonic() - self._tried_at > _SLOW_SECONDS:
            self._write_trouble = "Kafka does not confirm what is written"
        self.waiting()

"""The requests and losses topics, read from their start.

Estimates live in memory, so every start rebuilds them from all that Kafka retains. The committed
offsets say which records an earlier run has counted, and carry its count as their metadata: so one
commit stores both, and a request is counted once however the run ends.
"""

import time
from collections.abc import Callable, Collection, Hashable
from typing import Any

import msgspec
from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError

from restock.config import KafkaSettings
from restock.consumers.client import open_consumer
from restock.consumers.decoding import Decoder, Record
from restock.consumers.intake import Arrival, Intake, Partition
from restock.errors import InputError
from restock.model.published import Versioned

_PROBE_SECONDS = 0.5
_TIMEOUT_MS = 3000


class _Counted(Versioned, frozen=True):
    events: int


class EventConsumer:
    """`resume` is an earlier `state()`: reading goes on from there, and not from the start."""

    def __init__(
        self,
        kafka: KafkaSettings,
        admits: Callable[[str], bool],
        refused: Callable[[str], None],
        resume: dict[str, Any] | None = None,
    ) -> None:
        resume = resume or {"input": [], "requests": 0}
        self._read = {TopicPartition(kafka.topic(name), n): at for name, n, at in resume["input"]}
        self._read_requests: int = resume["requests"]
        self._losses = kafka.topic("losses")
        self._decoders = {
            topic: Decoder(topic == self._losses, admits, refused)
            for topic in (kafka.topic("requests"), self._losses)
        }
        self._counted: dict[TopicPartition, tuple[int, int]] = {}
        """By partition, the offset up to which events are counted, and how many they are."""
        self._committed = dict(self._counted)
        self._ends: dict[TopicPartition, int] = {}
        self._probed_at = 0.0
        self.lag = dict.fromkeys(self._decoders, 0)
        """The unread records of each topic."""
        self.trouble: str | None = None
        """Why the broker cannot be read, while it cannot."""
        try:
            self._consumer = open_consumer(
                kafka,
                group_id=kafka.topic("controller"),
                fetch_max_wait_ms=100,
                fetch_max_bytes=8_000_000,
                max_partition_fetch_bytes=500_000,
                max_poll_records=20_000,
                metadata_max_age_ms=10_000,
            )
            self._probe(timeout_ms=30_000)
        except KafkaError as error:
            raise InputError(f"Kafka at {kafka.bootstrap}: {error}; check the broker") from None

    @property
    def requests(self) -> int:
        """How many this run and the earlier ones have counted."""
        return sum(n for part, (_, n) in self._counted.items() if part.topic != self._losses)

    def state(self) -> dict[str, Any]:
        """How far `poll` has come, as plain data. Keep it together with `Windows.state()`."""
        read = [
            ["losses" if part.topic == self._losses else "requests", part.partition, at]
            for part, at in self._read.items()
        ]
        return {"version": 1, "input": read, "requests": self._read_requests}

    def poll(self, paused: Collection[Hashable]) -> Intake:
        """Wait a moment for records. A broker that is away brings none, and sets `trouble`."""
        batches: dict[TopicPartition, list[Record]] = {}
        unread: dict[TopicPartition, int] = {}
        try:
            if self.trouble or time.monotonic() - self._probed_at > _PROBE_SECONDS:
                self._probe(_TIMEOUT_MS)
            self._consumer.resume(*(part for part in self._ends if part not in paused))
            self._consumer.pause(*paused)
            batches = self._consumer.poll(timeout_ms=200)
            for part, end in self._ends.items():
                unread[part] = max(0, end - (self._consumer.position(part, _TIMEOUT_MS) or 0))
            self.trouble = None
            self.lag = {
                topic: sum(n for part, n in unread.items() if part.topic == topic)
                for topic in self.lag
            }
        except KafkaError as error:
            self.trouble = f"Kafka cannot be read ({type(error).__name__})"
            time.sleep(0.2)
        intake = Intake(
            {
                part: Partition(part.topic == self._losses, backlog=unread.get(part) != 0)
                for part in self._counted
            }
        )
        for part, records in batches.items():
            self._decode(part, records, intake)
            self._read[part] = records[-1].offset + 1
        requests = (
            each for each in intake.arrivals if not intake.partitions[each.partition].losses
        )
        self._read_requests += sum(len(each.frame) for each in requests)
        return intake

    def commit(self) -> None:
        """Store what is counted. If that fails, the next commit or the next run makes it good."""
        offsets = {
            part: OffsetAndMetadata(offset, msgspec.json.encode(_Counted(events)).decode(), -1)
            for part, (offset, events) in self._counted.items()
            if (offset, events) != self._committed.get(part)
        }
        if offsets and not self.trouble:
            try:
                self._consumer.commit(offsets, timeout_ms=_TIMEOUT_MS)
                self._committed = dict(self._counted)
            except KafkaError as error:
                self.trouble = f"Kafka took no offsets ({type(error).__name__})"

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    def _decode(self, part: TopicPartition, records: list[Record], intake: Intake) -> None:
        decoder = self._decoders[part.topic]
        offset, events = self._counted[part]
        if old := [record for record in records if record.offset < offset]:
            intake.arrivals.append(Arrival(part, decoder.decode(old)[0], again=True))
        if new := records[len(old) :]:
            frame, rejects = decoder.decode(new)
            intake.arrivals.append(Arrival(part, frame, end=new[-1].offset + 1))
            intake.rejects.extend(rejects)
            self._counted[part] = new[-1].offset + 1, events + len(frame)

    def _probe(self, timeout_ms: int) -> None:
        """Learn where the partitions end. An empty poll would not show that the broker is gone."""
        found = {
            TopicPartition(topic, number)
            for topic in self._decoders
            for number in self._consumer.partitions_for_topic(topic)
        }
        if added := {part: self._stored(part, timeout_ms) for part in found - set(self._counted)}:
            self._counted |= added
            self._committed |= added
            self._consumer.assign(list(self._counted))
            self._consumer.seek_to_beginning(*added)
            for part in added.keys() & self._read.keys():
                self._consumer.seek(part, self._read[part])
        self._ends = self._consumer.end_offsets(list(self._counted), timeout_ms)
        self._probed_at = time.monotonic()

    def _stored(self, part: TopicPartition, timeout_ms: int) -> tuple[int, int]:
        stored = self._consumer.committed(part, metadata=True, timeout_ms=timeout_ms)
        try:
            return stored.offset, msgspec.json.decode(stored.metadata, type=_Counted).events
        except (AttributeError, TypeError, msgspec.DecodeError):  # none, or set by another tool
            return 0, 0

"""The input topics, shared out among the members of the group PREFIX.count."""

import time
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, TopicPartition
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from restock.broker import BrokerError, shape_of, watch
from restock.config import KafkaSettings
from restock.consumers.decoding import Record
from restock.consumers.kafka.client import open_consumer
from restock.consumers.kafka.reading import plain_errors
from restock.consumers.summaries.coverage import covered
from restock.model.records.parts import Source, seal

SESSION_MS = 10_000
"""A member that is silent for this long loses its partitions."""

_TIMEOUT_MS = 10_000
_INPUT = "requests", "losses"


class Assignment(NamedTuple):
    """One assignment. Kafka takes offsets from its `membership` only while it is the current."""

    partitions: frozenset[TopicPartition]
    membership: Any


class Member:
    """Each term starts where the summaries end, as a rule at the group's offsets.

    Close it after any error.

    kafka-python would go on from its own position in a partition that it is given again, and
    would name whichever generation is the latest when offsets are committed. Either could let
    events be counted twice or never, so neither is relied on.
    """

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._consumer = open_consumer(
            kafka,
            group_id=kafka.topic("count"),
            partition_assignment_strategy=[RoundRobinPartitionAssignor],
            session_timeout_ms=SESSION_MS,
            heartbeat_interval_ms=1000,
            fetch_max_wait_ms=200,
            fetch_max_bytes=2_000_000,
            max_partition_fetch_bytes=500_000,
            max_poll_records=20_000,
            max_poll_interval_ms=120_000,
        )
        self._listener = AssignmentListener(self._consumer)
        self._consumer.subscribe([*map(kafka.topic, _INPUT)], listener=self._listener)
        self._next: dict[TopicPartition, int] = {}
        self._lost: Counter[Source] = Counter()
        self._unsettled_at = time.monotonic()
        self.assignment: Assignment | None = None
        """None during a rebalance. When it changes, all that was not committed is read again."""
        self.ids: dict[str, str] = {}
        """Kafka's id of each input topic in this term, by its name without the prefix."""

    def poll(self) -> dict[Source, list[Record]]:
        batches = self._consumer.poll(timeout_ms=500)
        if (assignment := self._listener.assignment) is not self.assignment:
            self.assignment, self._unsettled_at = assignment, time.monotonic()
            self._next, self._lost = {}, Counter()
            if assignment and assignment.partitions:
                self._rewind([*assignment.partitions])
            return {}
        if assignment is None:
            if time.monotonic() > self._unsettled_at + 3 * SESSION_MS / 1000:
                raise BrokerError("Kafka's group of workers does not settle")
            return {}
        if self._next and self._current_ids() != self.ids:
            raise BrokerError("an input topic was deleted")
        for partition, records in batches.items():
            self._move(partition, records[0].offset)
            self._next[partition] = records[-1].offset + 1
        return {self._source(partition): records for partition, records in batches.items()}

    def positions(self) -> dict[Source, int]:
        """These pass the markers of transactions and deleted records, which no poll shows."""
        for partition in self._next:
            if (offset := self._consumer.position(partition, _TIMEOUT_MS)) is not None:
                self._move(partition, offset)
        return {self._source(partition): offset for partition, offset in self._next.items()}

    def lost(self) -> Counter[Source]:
        """How many records Kafka has dropped from under it since the last call."""
        lost, self._lost = self._lost, Counter()
        return lost

    def lag(self) -> int:
        """Its unread records. Unlike an empty poll, this shows whether the broker is there."""
        with plain_errors(self._kafka):
            ends = self._consumer.end_offsets(list(self._next), _TIMEOUT_MS)
        return sum(max(0, end - self._next[partition]) for partition, end in ends.items())

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    def _rewind(self, partitions: list[TopicPartition]) -> None:
        watch(self._consumer, [*map(self._kafka.topic, _INPUT)])
        self.ids = self._current_ids()
        counted = self._counted(partitions)
        with plain_errors(self._kafka):
            firsts = self._consumer.beginning_offsets(partitions, _TIMEOUT_MS)
            ends = self._consumer.end_offsets(partitions, _TIMEOUT_MS)
        for partition, first in firsts.items():
            wanted = counted.get(source := self._source(partition), first)
            offset = self._next[partition] = max(first, min(wanted, ends[partition]))
            self._consumer.seek(partition, offset)
            self._lost += Counter({source: abs(offset - wanted)})

    def _counted(self, partitions: list[TopicPartition]) -> dict[Source, int]:
        """An offset without its seal was reset, or belongs to a topic that was deleted.

        Kafka holds the answer back while an earlier owner's transaction may yet commit.
        """
        counted: dict[Source, int] = {}
        in_doubt = False
        for partition in partitions:
            source = self._source(partition)
            committed = self._consumer.committed(partition, True, timeout_ms=6 * _TIMEOUT_MS)
            topic_id = self.ids[source[0]]
            if committed and (committed.metadata or topic_id).startswith(topic_id):
                counted[source] = committed.offset
            in_doubt |= not committed or committed.metadata != seal(topic_id, committed.offset)
        if in_doubt and all(self.ids.values()):  # before Kafka 2.8, topics have no id
            for source, offset in covered(self._kafka, self.ids).items():
                counted[source] = max(offset, counted.get(source, 0))
        return counted

    def _move(self, partition: TopicPartition, offset: int) -> None:
        """Go on to where kafka-python is. It leaves an offset that is gone without a word."""
        if offset < (expected := self._next[partition]):
            raise BrokerError(f"{partition.topic} ends before what was read of it")
        if offset > expected:
            with plain_errors(self._kafka):
                first = self._consumer.beginning_offsets([partition], _TIMEOUT_MS)[partition]
            self._lost += Counter({self._source(partition): max(0, min(first, offset) - expected)})
        self._next[partition] = offset

    def _current_ids(self) -> dict[str, str]:
        shapes = {name: shape_of(self._consumer, self._kafka.topic(name)) for name in _INPUT}
        if None in shapes.values():
            raise BrokerError("an input topic was deleted")
        return {name: shape.id for name, shape in shapes.items() if shape}

    def _source(self, partition: TopicPartition) -> Source:
        losses = partition.topic == self._kafka.topic("losses")
        return "losses" if losses else "requests", partition.partition


class AssignmentListener(ConsumerRebalanceListener):  # type: ignore[misc]
    """It is called on the client's own thread, while `poll` waits."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.assignment: Assignment | None = None

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """When new metadata is the cause, kafka-python forgets that as it starts to join. Unless
        it is asked to join, it then never finishes a join that outlasts one poll."""
        self.assignment = None
        self._consumer._coordinator.request_rejoin()

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        self.on_partitions_revoked(lost)

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.assignment = Assignment(frozenset(assigned), self._consumer.group_metadata())

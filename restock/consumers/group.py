"""The input topics, shared out among the members of the group PREFIX.count."""

import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, TopicPartition
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from restock.broker import BrokerError
from restock.config import KafkaSettings
from restock.consumers.client import open_consumer
from restock.consumers.decoding import Record
from restock.model.parts import Source

SESSION_MS = 10_000
"""A member that is silent for this long loses its partitions."""

_TIMEOUT_MS = 10_000


class Term(NamedTuple):
    """One assignment. Kafka takes offsets from its `membership` only while it is the current."""

    partitions: frozenset[TopicPartition]
    membership: Any


class Member:
    """Each term starts from the group's committed offsets. Close it after any error.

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
        self._listener = TermListener(self._consumer)
        self._consumer.subscribe(
            [kafka.topic("requests"), kafka.topic("losses")], listener=self._listener
        )
        self._next: dict[TopicPartition, int | None] = {}
        self._unsettled_at = time.monotonic()
        self.term: Term | None = None
        """None during a rebalance. When it changes, all that was not committed is read again."""
        self.expired: dict[Source, int] = {}
        """The records that the last poll found deleted before anyone had read them."""

    def poll(self) -> dict[Source, list[Record]]:
        batches = self._consumer.poll(timeout_ms=500)
        self.expired = {}
        if (term := self._listener.term) is not self.term:
            self.term, self._unsettled_at = term, time.monotonic()
            self._rewind(term.partitions if term else ())
            return {}
        if term is None:
            # kafka-python can miss the end of a join that falls between two polls.
            if time.monotonic() > self._unsettled_at + 3 * SESSION_MS / 1000:
                raise BrokerError("Kafka's group of workers does not settle")
            return {}
        for partition, records in batches.items():
            self._note_gap(partition, records[0].offset)
            self._next[partition] = records[-1].offset + 1
        return {self._source(partition): records for partition, records in batches.items()}

    def positions(self) -> dict[Source, int]:
        """These pass the markers of transactions and deleted records, which no poll shows."""
        found = {
            partition: self._consumer.position(partition, _TIMEOUT_MS) for partition in self._next
        }
        return {self._source(partition): at for partition, at in found.items() if at is not None}

    def lag(self) -> int:
        """Its unread records. Unlike an empty poll, this shows whether the broker is there."""
        ends = self._consumer.end_offsets(list(self._next), _TIMEOUT_MS)
        at = self.positions()
        return sum(max(0, end - at.get(self._source(each), 0)) for each, end in ends.items())

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    def _rewind(self, partitions: Iterable[TopicPartition]) -> None:
        """Kafka holds the answer back while an earlier owner's transaction may yet commit."""
        self._next = {
            partition: self._consumer.committed(partition, timeout_ms=6 * _TIMEOUT_MS)
            for partition in partitions
        }
        for partition, offset in self._next.items():
            if offset is None:
                self._consumer.seek_to_beginning(partition)
            else:
                self._consumer.seek(partition, offset)

    def _note_gap(self, partition: TopicPartition, first: int) -> None:
        if (expected := self._next[partition]) is not None and first > expected:
            start = self._consumer.beginning_offsets([partition], _TIMEOUT_MS)[partition]
            if (gone := min(start, first) - expected) > 0:
                self.expired[self._source(partition)] = gone

    def _source(self, partition: TopicPartition) -> Source:
        losses = partition.topic == self._kafka.topic("losses")
        return "losses" if losses else "requests", partition.partition


class TermListener(ConsumerRebalanceListener):  # type: ignore[misc]
    """It is called on the client's own thread, while `poll` waits."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.term: Term | None = None

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        self.term = None

    def on_partitions_lost(self, lost: Iterable[TopicPartition]) -> None:
        self.term = None

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self.term = Term(frozenset(assigned), self._consumer.group_metadata())

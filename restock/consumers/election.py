"""Which controller leads: the one that Kafka's group assigns the first partition of `commits`.

The seat only says who should write. What stops anyone else is that each transaction carries the
writer's membership, which the broker checks.
"""

import threading
import time
from collections.abc import Collection
from typing import Any

from kafka import TopicPartition
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from restock.broker import BrokerError, shape_of, watch
from restock.config import KafkaSettings
from restock.consumers.group import AssignmentListener
from restock.consumers.kafka.client import open_consumer
from restock.consumers.kafka.reading import plain_errors

SESSION_SECONDS = 10
"""A controller that is silent for this long loses its place."""


class LeaderElection:
    """It answers the group from a thread of its own, so a long round does not cost the lead.

    It also keeps an eye on these topics.
    """

    def __init__(self, kafka: KafkaSettings, topics: Collection[str]) -> None:
        self.partition = TopicPartition(kafka.topic("commits"), 0)
        self.standby = False
        """The group has settled on another controller."""
        self._failure: str | None = None
        self._stop = threading.Event()
        with plain_errors(kafka):
            self._consumer = open_consumer(
                kafka,
                group_id=kafka.topic("controller"),
                partition_assignment_strategy=[StickyPartitionAssignor],  # no newcomer takes over
                session_timeout_ms=1000 * SESSION_SECONDS,
                heartbeat_interval_ms=1000,
                max_poll_interval_ms=1000 * SESSION_SECONDS,
            )
        self._listener = AssignmentListener(self._consumer)
        # Only `poll` joins. Metadata that first came after that would cost a second rebalance.
        self._consumer.subscribe([self.partition.topic], listener=self._listener)
        try:
            self.shapes = watch(self._consumer, {*topics, self.partition.topic})
        except BrokerError:
            self._consumer.close(timeout_ms=1000)
            raise
        self._thread = threading.Thread(target=self._attend, name="election", daemon=True)

    @property
    def membership(self) -> Any:
        """The proof of leading. None on a standby, and while the group is changing."""
        assignment = self._listener.assignment
        return (
            assignment.membership
            if assignment and self.partition in assignment.partitions
            else None
        )

    def join(self) -> None:
        """Enter the group, unless it has already."""
        if self._thread.ident is None:
            self._thread.start()

    def check(self) -> None:
        """Raises `BrokerError` once the seat is of no more use, or a topic has changed."""
        for topic, shape in self.shapes.items():
            if shape_of(self._consumer, topic) != shape:
                raise BrokerError(f"{topic} was deleted, or has new partitions")
        if self._failure:
            raise BrokerError(self._failure)

    def close(self) -> None:
        """Leave the group, so that a standby need not wait for the session to run out."""
        self._stop.set()
        if self._thread.ident is None:
            self._consumer.close(autocommit=False, timeout_ms=1000)
        else:
            self._thread.join(2)

    def _attend(self) -> None:
        consumer, settled_at = self._consumer, time.monotonic()
        try:
            while time.monotonic() < settled_at + 3 * SESSION_SECONDS:
                if self._stop.is_set():
                    return
                consumer.pause(*consumer.assignment())
                consumer.poll(timeout_ms=200)
                if assignment := self._listener.assignment:
                    self.standby = self.partition not in assignment.partitions
                    settled_at = time.monotonic()
            self._failure = "Kafka's group of controllers does not settle"
        except Exception as error:
            self._failure = f"Kafka's group of controllers cannot be joined ({error})"
        finally:
            self._listener.assignment = None
            consumer.close(autocommit=False, timeout_ms=1000)

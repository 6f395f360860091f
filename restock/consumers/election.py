"""Elects the controller that leads, by means of a Kafka consumer group.

The leader is the controller to which the group assigns the first partition of the commits topic.
The election only says who should write. Other controllers are kept from writing because each
transaction carries the writer's group membership, which the broker checks.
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
"""Kafka removes a controller from the group when it has been silent for this long."""


class LeaderElection:
    """This is one controller's part in the election, and tells it whether it is the leader.

    It answers the group from a thread of its own, so a leader stays the leader during a long round.
    It also watches `topics`, so that `check` can report one that was deleted or gained partitions.
    """

    def __init__(self, kafka: KafkaSettings, topics: Collection[str]) -> None:
        self.partition = TopicPartition(kafka.topic("commits"), 0)
        self.standby = False
        """Whether the group has chosen another controller as the leader."""
        self._failure: str | None = None
        self._stop = threading.Event()
        with plain_errors(kafka):
            self._consumer = open_consumer(
                kafka,
                group_id=kafka.topic("controller"),
                # With sticky assignment, a controller that joins does not displace the leader.
                partition_assignment_strategy=[StickyPartitionAssignor],
                session_timeout_ms=1000 * SESSION_SECONDS,
                heartbeat_interval_ms=1000,
                max_poll_interval_ms=1000 * SESSION_SECONDS,
            )
        self._listener = AssignmentListener(self._consumer)
        # The consumer joins the group only when it is polled. The topics' metadata is fetched
        # before that, because metadata that first arrived later would cause a second rebalance.
        self._consumer.subscribe([self.partition.topic], listener=self._listener)
        try:
            self.shapes = watch(self._consumer, {*topics, self.partition.topic})
        except BrokerError:
            self._consumer.close(timeout_ms=1000)
            raise
        self._thread = threading.Thread(target=self._attend, name="election", daemon=True)

    @property
    def membership(self) -> Any:
        """The group membership that proves to the broker that this controller leads.

        It is None on a standby, and while the group is rebalancing.
        """
        assignment = self._listener.assignment
        if assignment and self.partition in assignment.partitions:
            return assignment.membership
        return None

    def join(self) -> None:
        """Join the group. A second call does nothing."""
        if self._thread.ident is None:
            self._thread.start()

    def check(self) -> None:
        """Raise `BrokerError` if the election has failed, or a watched topic has changed."""
        for topic, shape in self.shapes.items():
            if shape_of(self._consumer, topic) != shape:
                raise BrokerError(f"{topic} was deleted, or has new partitions")
        if self._failure:
            raise BrokerError(self._failure)

    def close(self) -> None:
        """Leave the group, so that a standby need not wait for this session to expire."""
        self._stop.set()
        if self._thread.ident is None:
            self._consumer.close(autocommit=False, timeout_ms=1000)
        else:
            self._thread.join(2)

    def _attend(self) -> None:
        """Poll the group until it is closed or fails. This runs on the election's own thread."""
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

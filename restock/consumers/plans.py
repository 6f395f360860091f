"""The published plan, read a whole round at a time."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
from kafka import TopicPartition
from kafka.errors import KafkaError, KafkaTimeoutError

from restock.config import KafkaSettings
from restock.consumers.client import open_consumer
from restock.errors import InputError
from restock.model.published import ROUND_KEY, VERSION, Group, Placement, Round, Versioned

_Kind = TypeVar("_Kind", bound=Versioned)
_PATIENCE_SECONDS = 30


@dataclass
class Plan:
    """Placements and groups are held by the keys of their records."""

    round: Round | None = None
    placements: dict[bytes, Placement] = field(default_factory=dict)
    groups: dict[bytes, Group] = field(default_factory=dict)


class PlanReader:
    """Follows the routes and placements topics. A broker that fails raises `InputError`."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self.plan = Plan()
        self._routes = Topic(kafka, "routes")
        self._placements = Topic(kafka, "placements")

    def rounds(self) -> Iterator[Plan]:
        """Bring `plan` through each round published since the last call, and yield it there."""
        groups: list[Any] = []
        for record in self._routes.up_to(self._routes.ends()):
            if record.key != ROUND_KEY:
                groups.append(record)
            elif record.value is not None:
                whole = decode(record, Round)
                for placement in self._placements.up_to(whole.placements):
                    _store(self.plan.placements, placement, Placement)
                while groups:
                    _store(self.plan.groups, groups.pop(0), Group)
                self.plan.round = whole
                yield self.plan
        self._routes.put_back(groups)

    def close(self) -> None:
        self._routes.close()
        self._placements.close()


def read_latest(kafka: KafkaSettings, name: str) -> tuple[dict[bytes, bytes], dict[int, int]]:
    """All that a compacted topic holds, part of a whole round or not, and where it ends."""
    topic = Topic(kafka, name)
    try:
        ends = topic.ends()
        latest = {record.key: record for record in topic.up_to(ends)}
    finally:
        topic.close()
    live = {key: record for key, record in latest.items() if record.value is not None}
    for record in live.values():
        decode(record, Versioned)
    return {key: record.value for key, record in live.items()}, ends


def _store(held: dict[bytes, _Kind], record: Any, kind: type[_Kind]) -> None:
    if record.value is None:
        held.pop(record.key, None)
    else:
        held[record.key] = decode(record, kind)


def decode(record: Any, kind: type[_Kind]) -> _Kind:
    place = f"{record.topic} offset {record.offset}"
    try:
        if msgspec.json.decode(record.value, type=Versioned).version > VERSION:
            raise InputError(f"{place} was written by a newer restock; upgrade this one")
        return msgspec.json.decode(record.value, type=kind)
    except ValueError as error:
        raise InputError(f"{place} is not restock's ({error}); use another kafka.prefix") from None


class Topic:
    """A topic read from its start, up to given offsets and no further."""

    def __init__(self, kafka: KafkaSettings, name: str) -> None:
        self._name = kafka.topic(name)
        try:
            self._consumer = open_consumer(
                kafka,
                fetch_max_wait_ms=50,
                max_poll_records=10_000,
            )
            numbers = self._consumer.partitions_for_topic(self._name)
        except KafkaError as error:
            raise self._failure(error) from None
        if not numbers:
            self.close()
            raise InputError(f"{self._name} does not exist; `restock run` creates it")
        self._fetched: dict[int, deque[Any]] = {number: deque() for number in numbers}
        self._consumer.assign([TopicPartition(self._name, number) for number in numbers])

    def ends(self) -> dict[int, int]:
        try:
            ends = self._consumer.end_offsets(list(self._consumer.assignment()))
        except KafkaError as error:
            raise self._failure(error) from None
        return {part.partition: end for part, end in ends.items()}

    def up_to(self, ends: dict[int, int]) -> Iterator[Any]:
        for number, end in ends.items():
            fetched = self._fetched[number]
            while (fetched or self._fetch(number, end)) and fetched[0].offset < end:
                yield fetched.popleft()

    def put_back(self, records: list[Any]) -> None:
        for record in reversed(records):
            self._fetched[record.partition].appendleft(record)

    def close(self) -> None:
        self._consumer.close(timeout_ms=1000)

    def _fetch(self, number: int, end: int) -> bool:
        """Whether a partition had more records before this offset."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        try:
            while not self._fetched[number]:
                if (self._consumer.position(TopicPartition(self._name, number), 1000) or 0) >= end:
                    return False
                if time.monotonic() > deadline:
                    raise KafkaTimeoutError(f"offset {end} did not arrive")
                for part, records in self._consumer.poll(timeout_ms=200).items():
                    self._fetched[part.partition].extend(records)
        except KafkaError as error:
            raise self._failure(error) from None
        return True

    def _failure(self, error: Exception) -> InputError:
        return InputError(f"{self._name} cannot be read ({error}); check the broker")

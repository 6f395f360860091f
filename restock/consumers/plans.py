"""Reads the published plan, one whole round at a time."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any, TypeVar

from restock.config import KafkaSettings
from restock.consumers.kafka.topic import Topic, decode
from restock.model.records.published import ROUND_KEY, Group, Placement, Round, Versioned

_Kind = TypeVar("_Kind", bound=Versioned)


@dataclass
class Plan:
    """A plan is what the controller has published as of one round: its placements and groups.

    Both dictionaries are indexed by the keys of the Kafka records.
    """

    round: Round | None = None
    placements: dict[bytes, Placement] = field(default_factory=dict)
    groups: dict[bytes, Group] = field(default_factory=dict)


class PlanReader:
    """A plan reader follows the routes and placements topics, and keeps the current `Plan`.

    After an `InputError`, `plan` still holds a whole round, but a new reader is needed to read on.
    """

    def __init__(self, kafka: KafkaSettings) -> None:
        self.plan = Plan()
        self._groups: dict[bytes, Group | None] = {}
        """Changes to groups that have been read, and take effect when their round arrives."""
        with ExitStack() as opened:
            self._routes = opened.enter_context(closing(Topic(kafka, "routes")))
            self._placements = opened.enter_context(closing(Topic(kafka, "placements")))
            self.close = opened.pop_all().close

    def rounds(self) -> Iterator[Plan]:
        """Apply each round published since the last call to `plan`, and yield `plan` after each."""
        self._placements.check()
        for record in self._routes.unread():
            if record.key != ROUND_KEY:
                self._groups[record.key] = _value(record, Group)
            elif (whole := _value(record, Round)) and self._has_placements(whole):
                records = self._placements.up_to(whole.placements)
                _apply(self.plan.placements, {r.key: _value(r, Placement) for r in records})
                _apply(self.plan.groups, self._groups)
                self.plan.round = whole
                yield self.plan

    def _has_placements(self, whole: Round) -> bool:
        """Whether the round's placements can be read. They cannot if their topic was deleted."""
        return whole.placements_id in ("", self._placements.shape.id)


def read_latest(kafka: KafkaSettings, name: str) -> tuple[dict[bytes, bytes], int]:
    """Return the latest value of each key in one of the plan's topics, and the topic's end offset.

    The values include those of a round that was only partly published.
    """
    with closing(Topic(kafka, name)) as topic:
        end = topic.ends()[0]
        latest = {record.key: record for record in topic.up_to({0: end})}
    live = {key: record for key, record in latest.items() if _value(record, Versioned)}
    return {key: record.value for key, record in live.items()}, end


def _value(record: Any, kind: type[_Kind]) -> _Kind | None:
    return None if record.value is None else decode(record, kind)


def _apply(held: dict[bytes, _Kind], changes: dict[bytes, _Kind | None]) -> None:
    for key, value in changes.items():
        if value is None:
            held.pop(key, None)
        else:
            held[key] = value
    changes.clear()

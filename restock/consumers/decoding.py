"""Records of JSON lines into frames. A bad line is set aside with its reason, and harms none."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import chain, islice
from operator import attrgetter
from typing import Annotated, Any, Literal, Protocol

import msgspec
import polars as pl
from msgspec import Meta
from msgspec.structs import replace

from restock.model.records.published import Reject
from restock.model.traffic.events import LOSS_SCHEMA, REQUEST_SCHEMA

REASONS = (
    "empty",
    "not_json",
    "missing_field",
    "bad_value",
    "too_long",
    "too_large",
    "unknown_node",
)
MAX_RECORD_BYTES = 8_000_000
MAX_RECORD_LINES = 50_000
QUOTED_BYTES = 16_384
"""How much of a bad line its reject keeps."""

LAST_TIME = 1e10  # the year 2286: times in milliseconds land far beyond it
_QUOTED_LINES = 100
_FRAME_EVENTS = 10_000  # an event takes several times the room as an object that it does in a frame
_RUN_RECORDS = 100
_MAX_BYTES = 10**13
_Name = Annotated[str, Meta(min_length=1, max_length=255)]
_Amount = Annotated[float, Meta(ge=0, le=1e12)]
_Bytes = (
    Annotated[int, Meta(ge=0, le=_MAX_BYTES)]
    | Annotated[float, Meta(ge=0, le=_MAX_BYTES, multiple_of=1)]
)
_FAILURES = (ValueError, RecursionError)  # msgspec's errors and bad UTF-8 are ValueErrors


class Record(Protocol):
    """What is needed of kafka-python's ConsumerRecord."""

    topic: str
    partition: int
    offset: int
    value: bytes | None


class _Event(msgspec.Struct, gc=False):
    time: Annotated[float, Meta(ge=0, lt=LAST_TIME)]
    node: _Name
    key: Annotated[str, Meta(min_length=1, max_length=8192)]


class _Request(_Event, gc=False):
    size: _Bytes
    bytes: _Bytes | None = None
    tenant: Annotated[str, Meta(max_length=255)] | None = None
    hit: bool | None = None
    latency_ms: _Amount | None = None
    cacheable: bool | None = None
    ttl: _Amount | None = None


class _Loss(_Event, gc=False):
    reason: Literal["absent", "busy", "down"]
    peer: _Name | None = None


def _request_columns(events: list[Any]) -> Iterator[list[Any]]:
    """Spelt out, because a comprehension takes half the time that `attrgetter` does."""
    yield [each.time for each in events]
    yield [each.node for each in events]
    yield [each.key for each in events]
    yield [each.size for each in events]
    yield [each.bytes for each in events]
    yield [each.tenant for each in events]
    yield [each.hit for each in events]
    yield [each.latency_ms for each in events]
    yield [each.cacheable for each in events]
    yield [each.ttl for each in events]


def _loss_columns(events: list[Any]) -> Iterator[list[Any]]:
    return (list(map(attrgetter(name), events)) for name in LOSS_SCHEMA)


def _to_epoch_seconds(event: Any) -> None:
    if isinstance(event.time, datetime):
        event.time = event.time.timestamp()
    if not 0 <= event.time < LAST_TIME:
        raise ValueError("Expected epoch seconds or RFC 3339, from 1970 to 2286 - at `$.time`")


def _dated(kind: type[_Event]) -> type:
    """The same, with a time that may be text. That costs a call to Python for each event."""
    time: Any = float | Annotated[datetime, Meta(tz=True)]
    after = {"__post_init__": _to_epoch_seconds}
    return msgspec.defstruct("Dated", [("time", time)], bases=(kind,), namespace=after, gc=False)


class Decoder:
    """`admits` says whether a node may be in the fleet; `refused` hears of each line it cost.

    With no `admits`, any node may.
    """

    def __init__(
        self,
        losses: bool,
        admits: Callable[[str], bool] | None = None,
        refused: Callable[[str], None] = lambda _: None,
    ) -> None:
        kind = _Loss if losses else _Request
        self._plain: msgspec.json.Decoder[Any] = msgspec.json.Decoder(kind)
        self._dated: msgspec.json.Decoder[Any] = msgspec.json.Decoder(_dated(kind))
        self._schema = LOSS_SCHEMA if losses else REQUEST_SCHEMA
        self._columns = _loss_columns if losses else _request_columns
        self._node_fields = [attrgetter(name) for name in ("node", "peer") if name in self._schema]
        self._admits = admits
        self._admitted: set[str | None] = set()
        """So far in this call of `decode`."""
        self._refused = refused

    def decode(self, records: Iterable[Record]) -> tuple[pl.DataFrame, list[Reject]]:
        frames: list[pl.DataFrame] = []
        events: list[_Event] = []
        rejects: list[Reject] = []
        self._admitted = {None}
        for decoded in self._decoded(iter(records), rejects):
            events += decoded
            if len(events) >= _FRAME_EVENTS:
                frames.append(self._frame(events))
                events = []
        return pl.concat([*frames, self._frame(events)]), rejects

    def _decoded(self, records: Iterator[Record], rejects: list[Reject]) -> Iterator[list[_Event]]:
        """The quickest way that works: a run of records, one record, or one line at a time."""
        while run := [*islice(records, _RUN_RECORDS)]:
            if events := self._together([record.value or b"" for record in run]):
                yield events
            else:
                yield from (self._alone(record, rejects) for record in run)

    def _together(self, values: list[bytes]) -> list[_Event]:
        """No events unless all are good, and too short to pass a limit."""
        if sum(map(len, values)) > MAX_RECORD_LINES:
            return []
        try:
            each = [*map(self._plain.decode_lines, values)]
        except _FAILURES:
            return []
        events = [*chain.from_iterable(each)]
        return events if all(each) and self._stranger(events) is None else []

    def _alone(self, record: Record, rejects: list[Reject]) -> list[_Event]:
        value = record.value or b""
        if len(value) > MAX_RECORD_LINES and (excess := _excess(record)):
            rejects.append(excess)
            return []
        if not (events := self._at_once(value)) or self._stranger(events) is not None:
            events = []
            rejects += _abridged(self._line_by_line(record, events))
        return events

    def _at_once(self, value: bytes) -> list[_Event]:
        """No events if any line is bad."""
        for decoder in (self._plain, self._dated):
            try:
                return decoder.decode_lines(value)
            except _FAILURES:
                continue
        return []

    def _line_by_line(self, record: Record, events: list[_Event]) -> Iterator[Reject]:
        value = (record.value or b"").removeprefix(b"\xef\xbb\xbf")
        if not value.strip():
            yield _reject(record, value, "empty", "The record holds no event")
        for line in filter(bytes.strip, value.split(b"\n")):
            try:
                event = self._dated.decode(line)
            except _FAILURES as error:
                yield _reject(record, line, _reason(error), str(error))
                continue
            if (stranger := self._stranger([event])) is None:
                events.append(event)
            else:
                self._refused(stranger)
                yield _reject(record, line, "unknown_node", f"The fleet has no node {stranger!r}")

    def _stranger(self, events: list[_Event]) -> str | None:
        if self._admits is None:
            return None
        for field in self._node_fields:
            if not self._admitted.issuperset(map(field, events)):
                for name in dict.fromkeys(map(field, events)):
                    if name and not self._admits(name):
                        return str(name)
                    self._admitted.add(name)
        return None

    def _frame(self, events: list[_Event]) -> pl.DataFrame:
        columns = []
        for (name, kind), values in zip(self._schema.items(), self._columns(events), strict=True):
            if values and values[0] is None and values.count(None) == len(values):
                columns.append(pl.Series(name, [], kind).clear(len(values)))
            else:
                columns.append(pl.Series(name, values, kind, strict=False))
        return pl.DataFrame(columns)


def _excess(record: Record) -> Reject | None:
    """The reject of a whole record, which counts as all its lines."""
    value = record.value or b""
    lines = value.count(b"\n") + (not value.endswith(b"\n"))
    if len(value) <= MAX_RECORD_BYTES and lines <= MAX_RECORD_LINES:
        return None
    detail = (
        f"The record has {len(value):,} bytes in {lines:,} lines, "
        f"and the limits are {MAX_RECORD_BYTES:,} and {MAX_RECORD_LINES:,}"
    )
    return replace(_reject(record, value, "too_large", detail), count=lines)


def _abridged(rejects: Iterator[Reject]) -> list[Reject]:
    """A record's first rejects, and then one of each reason to stand for the rest."""
    first = list(islice(rejects, _QUOTED_LINES))
    examples: dict[str, Reject] = {}
    counts: Counter[str] = Counter()
    for reject in rejects:
        examples.setdefault(reject.reason, reject)
        counts[reject.reason] += 1
    return first + [replace(examples[reason], count=count) for reason, count in counts.items()]


def _reject(record: Record, line: bytes, reason: str, detail: str) -> Reject:
    quoted = line[:QUOTED_BYTES].decode(errors="backslashreplace")
    return Reject(reason, detail[:500], quoted, record.topic, record.partition, record.offset)


def _reason(error: Exception) -> str:
    if not isinstance(error, msgspec.ValidationError):
        return "not_json"
    if str(error).startswith("Object missing required field"):
        return "missing_field"
    return "too_long" if str(error).startswith("Expected `str` of length <=") else "bad_value"

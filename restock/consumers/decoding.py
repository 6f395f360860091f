"""Records of JSON lines into frames. A bad line is set aside with its reason, and harms none."""

from collections.abc import Callable, Iterable
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, Literal, Protocol

import msgspec
import polars as pl
from msgspec import Meta

from restock.model.events import LOSS_SCHEMA, REQUEST_SCHEMA
from restock.model.published import Reject

REASONS = ("empty", "not_json", "missing_field", "bad_value", "too_long", "unknown_node")
QUOTED_BYTES = 16_384
"""How much of a bad line its reject keeps."""

LAST_TIME = 1e10  # the year 2286: times in milliseconds land far beyond it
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
    time: float | Annotated[datetime, Meta(tz=True)]
    node: _Name
    key: Annotated[str, Meta(min_length=1, max_length=8192)]

    def __post_init__(self) -> None:
        if isinstance(self.time, datetime):
            self.time = self.time.timestamp()
        if not 0 <= self.time < LAST_TIME:
            raise ValueError("Expected epoch seconds or RFC 3339, from 1970 to 2286 - at `$.time`")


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


class Decoder:
    """`admits` says whether a node may be in the fleet; `refused` hears of each line it cost."""

    def __init__(
        self, losses: bool, admits: Callable[[str], bool], refused: Callable[[str], None]
    ) -> None:
        self._json: msgspec.json.Decoder[Any] = msgspec.json.Decoder(_Loss if losses else _Request)
        self._schema = LOSS_SCHEMA if losses else REQUEST_SCHEMA
        self._node_fields = [attrgetter(name) for name in ("node", "peer") if name in self._schema]
        self._admits = admits
        self._refused = refused

    def decode(self, records: Iterable[Record]) -> tuple[pl.DataFrame, list[Reject]]:
        events: list[_Event] = []
        rejects: list[Reject] = []
        for record in records:
            try:
                whole = self._json.decode_lines(record.value or b"")
            except _FAILURES:
                whole = []
            if whole and self._stranger(whole) is None:
                events += whole
            else:
                self._line_by_line(record, events, rejects)
        columns = (
            pl.Series(name, list(map(attrgetter(name), events)), kind, strict=False)
            for name, kind in self._schema.items()
        )
        return pl.DataFrame(list(columns)), rejects

    def _line_by_line(self, record: Record, events: list[_Event], rejects: list[Reject]) -> None:
        def reject(line: bytes, reason: str, detail: str) -> None:
            quoted = line[:QUOTED_BYTES].decode(errors="backslashreplace")
            place = record.topic, record.partition, record.offset
            rejects.append(Reject(reason, detail[:500], quoted, *place))

        value = (record.value or b"").removeprefix(b"\xef\xbb\xbf")
        if not value.strip():
            reject(value, "empty", "The record holds no event")
        for line in filter(bytes.strip, value.split(b"\n")):
            try:
                event = self._json.decode(line)
            except _FAILURES as error:
                reject(line, _reason(error), str(error))
                continue
            if (stranger := self._stranger([event])) is None:
                events.append(event)
            else:
                self._refused(stranger)
                reject(line, "unknown_node", f"The fleet has no node {stranger!r}")

    def _stranger(self, events: list[_Event]) -> str | None:
        names = {name for field in self._node_fields for name in map(field, events) if name}
        return next((name for name in names if not self._admits(name)), None)


def _reason(error: Exception) -> str:
    if not isinstance(error, msgspec.ValidationError):
        return "not_json"
    if str(error).startswith("Object missing required field"):
        return "missing_field"
    return "too_long" if str(error).startswith("Expected `str` of length <=") else "bad_value"

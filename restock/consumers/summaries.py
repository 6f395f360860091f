"""The summaries topic, read as if it were the input.

`SummaryConsumer` stands in for `EventConsumer`. Its intakes go through the same `Windows`, which
merges the parts and closes each window by the input's own watermark, and then through `summarize`.
Out comes one `Summary` for each window, equal to the one that the raw events give.

To save and resume, keep `state()` together with `Windows.state()`.

To rebuild from the retained summaries and then go on with the raw input: open it with
`live=False`, poll until it is `drained`, and start an `EventConsumer` at `input_state()`, feeding
the same `Windows`. The windows that were open carry on, so nothing is counted twice or missed.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from restock.config import KafkaSettings, StreamSettings
from restock.consumers.client import open_consumer
from restock.consumers.intake import Arrival, Intake, Partition
from restock.consumers.pieces import unpack, without_strangers
from restock.errors import InputError
from restock.model.counting import events_in
from restock.model.parts import Piece, Source, lane_of
from restock.model.published import Reject

_PROBE_SECONDS = 0.5
_TIMEOUT_MS = 3000
_logger = logging.getLogger("restock")


class SummaryConsumer:
    """While `live`, an input partition has backlog until its summaries have been read to its end.

    So windows wait for a worker that is slow or dead, however long, and never take it for idle.
    `resume` is an earlier `state()` of this class, or of `EventConsumer`.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        stream: StreamSettings,
        admits: Callable[[str], bool],
        refused: Callable[[str, int], None],
        resume: dict[str, Any] | None = None,
        live: bool = True,
    ) -> None:
        self._kafka, self._stream, self._live = kafka, stream, live
        self._admits, self._refused = admits, refused
        self._topic = kafka.topic("summaries")
        resume = resume or {"input": [], "requests": 0}
        self.requests: int = resume["requests"]
        """How many have been read, by this run and those that it resumes."""
        self._covered: dict[Source, int] = {(name, n): at for name, n, at in resume["input"]}
        """By input partition, the offset up to which its summaries have been read."""
        self._read: dict[int, int] = dict(resume.get("summaries", []))
        self._seen_raw: dict[Source, int] = (
            {(name, n): at for name, n, at in resume["seen_raw"]}
            if "summaries" in resume
            else dict(self._covered)
        )
        """Parts up to these offsets are skipped, since their events were read from the input."""
        self._input_ends: dict[Source, int] = {}
        self._ends: dict[int, int] = {}
        self._probed_at = 0.0
        self._warned: set[tuple[float, float]] = set()
        self.trouble: str | None = None
        """Why the broker cannot be read, while it cannot."""
        try:
            self._consumer = open_consumer(
                kafka,
                fetch_max_wait_ms=100,
                fetch_max_bytes=4_000_000,
                max_partition_fetch_bytes=500_000,
                max_poll_records=200,
                metadata_max_age_ms=10_000,
            )
            self._probe(timeout_ms=30_000)
        except KafkaError as error:
            raise InputError(f"Kafka at {kafka.bootstrap}: {error}; check the broker") from None

    @property
    def lag(self) -> dict[str, int]:
        """The records of each input topic that the summaries read so far do not cover."""
        lag = dict.fromkeys(map(self._kafka.topic, ("requests", "losses")), 0)
        for source, end in self._input_ends.items():
            lag[self._kafka.topic(source[0])] += max(0, end - self._covered.get(source, 0))
        return lag

    @property
    def drained(self) -> bool:
        """Whether the summaries topic has been read to its end."""
        return not self.trouble and not any(map(self._has_unread, self._ends))

    def state(self) -> dict[str, Any]:
        return self.input_state() | {
            "summaries": [list(each) for each in self._read.items()],
            "seen_raw": [[*source, at] for source, at in self._seen_raw.items()],
        }

    def input_state(self) -> dict[str, Any]:
        """Once `drained`, the state of an `EventConsumer` that has read the same events."""
        covered = [[*source, at] for source, at in self._covered.items()]
        return {"version": 1, "input": covered, "requests": self.requests}

    def poll(self, paused: Collection[Hashable]) -> Intake:
        """Wait a moment for records. A broker that is away brings none, and sets `trouble`."""
        batches: dict[TopicPartition, list[Any]] = {}
        positions = {}
        try:
            if self.trouble or time.monotonic() - self._probed_at > _PROBE_SECONDS:
                self._probe(_TIMEOUT_MS)
            held_back = self._lanes_of(paused)
            self._consumer.resume(*map(self._lane, self._ends.keys() - held_back))
            self._consumer.pause(*map(self._lane, held_back))
            batches = self._consumer.poll(timeout_ms=200)
            for lane in self._ends:  # it passes the markers of transactions, which no record shows
                positions[lane] = self._consumer.position(self._lane(lane), _TIMEOUT_MS)
            self.trouble = None
        except KafkaError as error:
            self.trouble = f"Kafka cannot be read ({type(error).__name__})"
            time.sleep(0.2)
        arrivals: list[Arrival] = []
        rejects: list[Reject] = []
        rejected: Counter[str] = Counter()
        for records in batches.values():
            for record in records:
                self._take(record, arrivals, rejects, rejected)
                self._read[record.partition] = record.offset + 1
        self._read |= {lane: at for lane, at in positions.items() if at is not None}
        partitions: dict[Hashable, Partition] = {
            self._name(source): Partition(source[0] == "losses", self._has_backlog(source))
            for source in self._input_ends
        }
        return Intake(partitions, arrivals, rejects, rejected=dict(rejected))

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    def _take(
        self, record: Any, arrivals: list[Arrival], rejects: list[Reject], rejected: Counter[str]
    ) -> None:
        place = record.topic, record.partition, record.offset
        if isinstance(unpacked := unpack(record), Reject):
            rejects.append(unpacked)
            return
        piece, rows, told = unpacked
        source = piece.topic, piece.partition
        if piece.end <= self._seen_raw.get(source, -1):
            return
        self._seen_raw.pop(source, None)
        self._input_ends.setdefault(source, 0)  # a worker may see a new partition first
        self._check_settings(piece)
        rows, told, strangers = without_strangers(rows, told, self._admits)
        for name, count in strangers.items():
            self._refused(name, count)
        if strangers:
            detail = f"The fleet has no node {next(iter(strangers))!r}"
            rejects.append(Reject("unknown_node", detail, "", *place, sum(strangers.values())))
        arrivals.append(Arrival(self._name(source), rows, counted=told))
        rejected.update(piece.rejected)
        if piece.topic == "requests":
            self.requests += events_in(rows)
        if piece.last:
            self._covered[source] = piece.end

    def _check_settings(self, piece: Piece) -> None:
        """Counts stay exact, but may fall in another window, and simulations miss requests."""
        theirs, stream = (piece.window, piece.sample), self._stream
        alike = piece.sample == 1 or (
            piece.window == stream.window and piece.sample >= stream.sample
        )
        if not alike and theirs not in self._warned and len(self._warned) < 10:
            self._warned.add(theirs)
            fields = {"window": piece.window, "sample": piece.sample}
            advice = "summaries were counted under other stream settings; give workers the same"
            _logger.warning(advice, extra={"fields": fields})

    def _probe(self, timeout_ms: int) -> None:
        """Learn where the summaries and the input end."""
        numbers = self._consumer.partitions_for_topic
        lanes = set(numbers(self._topic))
        if added := lanes - self._ends.keys():
            self._consumer.assign([self._lane(lane) for lane in lanes | self._ends.keys()])
            for lane in added:
                self._ends[lane] = 0
                if lane in self._read:
                    self._consumer.seek(self._lane(lane), self._read[lane])
        sources: list[Source] = [("requests", n) for n in numbers(self._kafka.topic("requests"))]
        sources += [("losses", n) for n in numbers(self._kafka.topic("losses"))]
        asked = [*map(self._name, sources), *map(self._lane, lanes)]
        ends = self._consumer.end_offsets(asked, timeout_ms)
        self._input_ends = {source: ends[self._name(source)] for source in sources}
        self._ends |= {lane: ends[self._lane(lane)] for lane in lanes}
        self._probed_at = time.monotonic()

    def _has_backlog(self, source: Source) -> bool:
        if self.trouble:
            return True
        if self._live:
            return self._covered.get(source, 0) < self._input_ends[source]
        return self._has_unread(lane_of(source, len(self._ends)))

    def _has_unread(self, lane: int) -> bool:
        return self._read.get(lane, 0) < self._ends.get(lane, 0)

    def _lanes_of(self, paused: Collection[Hashable]) -> set[int]:
        """A lane is held back unless a source that is waited for shares it."""
        lanes: dict[bool, set[int]] = {True: set(), False: set()}
        for source in self._input_ends if paused else ():
            if (held := self._name(source) in paused) or self._has_backlog(source):
                lanes[held].add(lane_of(source, len(self._ends)))
        return (lanes[True] - lanes[False]) & self._ends.keys()

    def _lane(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)

    def _name(self, source: Source) -> TopicPartition:
        return TopicPartition(self._kafka.topic(source[0]), source[1])

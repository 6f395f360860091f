"""Reads raw events from the requests and losses topics."""

from collections.abc import Callable, Collection, Hashable
from typing import Any

from kafka import TopicPartition

from restock.config import KafkaSettings
from restock.consumers.decoding import Decoder
from restock.consumers.kafka.reading import PartitionReader
from restock.consumers.poll_result import Arrival, PartitionProgress, PollResult

_FETCH_BYTES = 500_000
"""One fetch takes about this many bytes at most from each partition."""


class EventConsumer:
    """An event consumer reads and decodes every partition of the requests and losses topics.

    Given an earlier `state()` as `resume`, it goes on from there, and not from the start of the
    topics. `admits` and `refused` are passed to `Decoder`. It reports failures as `PartitionReader`
    does.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        admits: Callable[[str], bool],
        refused: Callable[[str], None],
        resume: dict[str, Any] | None = None,
    ) -> None:
        resume = resume or {"input": [], "requests": 0}
        self.requests: int = resume["requests"]
        """How many requests have been read, by this run and the runs that it resumes."""
        self._names = {kafka.topic(name): name for name in ("requests", "losses")}
        self._decoders = {
            topic: Decoder(name == "losses", admits, refused) for topic, name in self._names.items()
        }
        self._reading = PartitionReader(
            kafka,
            self._names,
            {TopicPartition(kafka.topic(name), n): at for name, n, at in resume["input"]},
            fetch_max_bytes=8_000_000,
            max_partition_fetch_bytes=_FETCH_BYTES,
            max_poll_records=20_000,
        )

    @property
    def trouble(self) -> str | None:
        """The reason why the broker cannot be read at present, or None if it can."""
        return self._reading.trouble

    @property
    def lag(self) -> dict[str, int]:
        """The number of unread records in each topic."""
        lag = dict.fromkeys(self._names, 0)
        for part in self._reading.offsets:
            lag[part.topic] += self._reading.unread(part)
        return lag

    def state(self) -> dict[str, Any]:
        """Return how far `poll` has read, as plain data. Save it with `Windows.state()`."""
        offsets = self._reading.offsets.items()
        read = [[self._names[part.topic], part.partition, at] for part, at in offsets]
        return {"version": 1, "input": read, "requests": self.requests}

    def poll(self, paused: Collection[Hashable]) -> PollResult:
        """Wait briefly for records, and return their events. `paused` partitions are not read."""
        reading = self._reading
        batches = reading.poll(paused)
        partitions: dict[Hashable, PartitionProgress] = {
            part: PartitionProgress(
                self._names[part.topic] == "losses", bool(reading.trouble or reading.unread(part))
            )
            for part in reading.offsets
        }
        polled = PollResult(partitions, lost=reading.lost())
        for part, records in batches.items():
            frame, rejects = self._decoders[part.topic].decode(records)
            polled.arrivals.append(Arrival(part, frame, end=reading.offsets[part]))
            polled.rejects.extend(rejects)
            self.requests += 0 if partitions[part].losses else len(frame)
        return polled

    def close(self) -> None:
        self._reading.close()

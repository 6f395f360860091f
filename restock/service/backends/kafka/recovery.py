"""The pipeline brought to the last commit: from a checkpoint if there is one, and the summaries.

A checkpoint holds only what Kafka has committed, and the summaries topic holds all that came after.
"""

import math

import msgspec

from restock.broker import BrokerError
from restock.config import Settings
from restock.consumers.poll_result import PollResult
from restock.consumers.summaries.consumer import SummaryConsumer
from restock.errors import InputError
from restock.model.records.published import Commit
from restock.service import logger
from restock.service.backends.kafka.checkpoint import Checkpoints
from restock.service.backends.kafka.connection import KafkaConnection
from restock.service.backends.kafka.heartbeats import NodeReports
from restock.service.backends.traffic import TrafficCounts
from restock.service.engine import tuning
from restock.service.engine.pipeline import Pipeline
from restock.support.serialization import State


class Recovery:
    def __init__(self, settings: Settings, pipeline: Pipeline, tuned: tuning.Tuning) -> None:
        self.checkpoints = Checkpoints(settings.state_dir, settings.stream.window)
        self.commit: Commit | None = None
        """The latest that this process knows of."""
        self.intact = False
        """The pipeline holds nothing that was not committed."""
        self.found = TrafficCounts()
        """Incidents that no commit holds yet."""
        self._settings, self._pipeline, self._tuning = settings, pipeline, tuned
        self._at: Commit | None = None
        self._saved: Commit | None = None
        self._reader: tuple[KafkaConnection, SummaryConsumer] | None = None
        self._damaged: list[str] = []
        self._load()

    def catch_up(self, connection: KafkaConnection, reports: NodeReports | None = None) -> None:
        if not self.intact:
            self._load()
        self.commit = commit = self._last_commit(connection)
        self._tuning.catch_up(connection.last_tuning())
        if self._at is None:
            self._pipeline.steer(self._tuning.current, frozenset())
        if commit is not None:
            if commit != self._at:
                self._replay(connection, commit)
            self._pipeline.steer(self._tuning.current, frozenset(commit.silent), reports)

    def committed(self, commit: Commit) -> None:
        """The pipeline stands at this commit of its own."""
        self.commit = self._at = commit
        self.intact, self.replayed, self.found = True, False, TrafficCounts()
        if self._reader is not None:
            self._reader[1].close()
            self._reader = None

    def checkpoint(self, now: bool = False) -> None:
        checkpoints = self.checkpoints
        stale = self._saved != self._at or checkpoints.failure
        if self.intact and self._at and (now or (stale and checkpoints.due)):
            checkpoints.save(self._state)
            self._saved = self._at

    def _last_commit(self, connection: KafkaConnection) -> Commit | None:
        """Sequence numbers compare only within one topic, and otherwise Kafka's word stands."""
        published, own = connection.last_commit(), self.commit
        if (
            published is None
            or own is None
            or "commits" not in (gone := connection.deleted_since(own))
        ):
            return _latest(published, own)
        if len(gone) == len(connection.topics) and published.sequence <= own.sequence:
            raise InputError(
                f"{self._settings.state_dir} holds the state of another Kafka cluster than "
                f"{connection.kafka.bootstrap}, which has its own; give this one another state_dir"
            )
        return published

    def _state(self) -> State:
        return {
            "prefix": self._settings.kafka.prefix,
            "commit": msgspec.json.encode(self._at).decode(),
            "tuning": msgspec.json.encode(self._tuning.current.state).decode(),
            "replayed": self.replayed,
            **self._pipeline.save(),
        }

    def _load(self) -> None:
        state, damaged = self.checkpoints.load()
        for cause in set(damaged) - set(self._damaged):
            self.found.incident("checkpoint_damaged", cause=cause)
        self._damaged, self._at, self._reader = damaged, None, None
        self.replayed = False
        """The pipeline got to its commit by the summaries, which may not have led to that plan."""
        self._pipeline.clear()
        if state is not None:
            self._restore(state)
        self.intact = True

    def _restore(self, state: State) -> None:
        folder, prefix = self._settings.state_dir, self._settings.kafka.prefix
        if state["prefix"] != prefix:
            raise InputError(
                f"{folder} holds the state of kafka.prefix {state['prefix']}; "
                f"give {prefix} a state_dir of its own"
            )
        try:
            commit = msgspec.json.decode(state["commit"], type=Commit)
            self._tuning.catch_up(tuning.decode(state["tuning"].encode()))
            restored = self._pipeline.restore(state)
        except ValueError as error:  # its checksum was right, so it is as some restock wrote it
            advice = "upgrade restock, or give it another state_dir"
            raise InputError(f"{self.checkpoints.file}: {error}; {advice}") from None
        self.commit = _latest(self.commit, commit)
        if restored:
            self._at = self._saved = commit
            self.replayed = state.get("replayed", False)
            logger.info("checkpoint loaded", requests=commit.position["requests"])
        else:
            logger.warn("stream.sample has changed, so the estimates are rebuilt from summaries")

    def _replay(self, connection: KafkaConnection, commit: Commit) -> None:
        pipeline = self._pipeline
        if self._reader is None or self._reader[0] is not connection:
            if self._at is None:
                logger.info("no checkpoint: rebuilding from the retained summaries")
            self._reader = connection, connection.keep(self._open(connection))
        reader = self._reader[1]
        reader.stop_at(connection.position_of(commit))
        until = -math.inf if commit.open_at is None else commit.open_at
        self.intact, self.replayed = False, True
        while True:
            connection.waiting()
            polled = reader.poll(pipeline.windows.paused)
            if reader.trouble:
                raise BrokerError(reader.trouble)
            for topic, count in polled.lost.items():
                self.found.incident("records_lost", count, topic=topic, records=count)
            pipeline.take_in(polled, until)
            if reader.drained:
                break
        if commit.flushed:
            pipeline.take_in(PollResult({}, ended=True))
        pipeline.windows.redated = dict(commit.redated)
        self._at, self.intact = commit, True

    def _open(self, connection: KafkaConnection) -> SummaryConsumer:
        """The commit has counted what this reads, strangers included."""
        admits, resume = self._pipeline.node_registry.admits, connection.position_of(self._at)
        return SummaryConsumer(
            connection.kafka, self._settings.stream, admits, lambda *_: None, resume, live=False
        )


def _latest(*commits: Commit | None) -> Commit | None:
    return max(filter(None, commits), key=lambda commit: commit.sequence, default=None)

"""The service on Kafka: one term after another, as standby or as leader."""

import time
from collections.abc import Collection, Hashable

from restock.broker import BrokerError
from restock.config import Settings
from restock.consumers.poll_result import PollResult
from restock.model.records.published import Commit
from restock.producers.topics import ensure_topics
from restock.service import logger
from restock.service.backends.base import STARTING, Backend, BackendStatus
from restock.service.backends.kafka.connection import KafkaConnection
from restock.service.backends.kafka.heartbeats import HeartbeatMonitor, NodeReports
from restock.service.backends.kafka.leader import Leader
from restock.service.backends.kafka.recovery import Recovery
from restock.service.backends.traffic import TrafficCounts
from restock.service.engine.pipeline import Pipeline
from restock.service.engine.tuning import Tuning

_RETRY_SECONDS = 1
_SLOW_SECONDS = 5


class KafkaBackend(Backend):
    """A checkpoint that it must not use, or a broker that is missing now, raises `InputError`."""

    def __init__(self, settings: Settings, pipeline: Pipeline, tuning: Tuning) -> None:
        self._settings, self._pipeline, self._tuning = settings, pipeline, tuning
        self._recovery = Recovery(settings, pipeline, tuning)
        ensure_topics(settings.kafka)
        self.traffic = TrafficCounts()
        self._shown: Commit | None = None
        self._connection: KafkaConnection | None = None
        self._leader: Leader | None = None
        self._failure: str | None = None
        self._next_step = 0.0
        self._lag: dict[str, int] = {}
        self._heartbeats = HeartbeatMonitor(settings.fleet.nodes)
        self._heartbeats.watch(settings.kafka)

    def lead(self) -> bool:
        if self._leader is not None:
            self._leader.check()
            return True
        if self._connection is not None and self._connection.election.membership is not None:
            self._take_over(self._connection)
        elif time.monotonic() < self._next_step:
            time.sleep(0.05)
        else:
            self._connection = self._connection or KafkaConnection(
                self._settings.kafka, self.waiting
            )
            self._connection.election.check()
            self._failure = None
            self._recovery.catch_up(self._connection, self._heartbeats.reports)
            self._connection.election.join()  # not before, or it could lead unprepared
            if self._connection.election.standby and self._recovery.checkpoints.neglected:
                self._recovery.checkpoint()
            self._next_step = time.monotonic() + _RETRY_SECONDS
        return False

    def poll(self, paused: Collection[Hashable]) -> PollResult:
        assert self._leader is not None
        return self._leader.input.poll(paused)

    def taken(self, polled: PollResult) -> None:
        assert self._leader is not None
        self._leader.taken(polled)
        self._lag = self._leader.input.consumer.lag

    def settle(self, decided: bool) -> None:
        assert self._leader is not None
        self._leader.settle(decided)

    def settle_input(self) -> None:
        assert self._leader is not None
        self._leader.settle_input()

    def secure(self) -> None:
        if self._leader is not None:
            self._leader.commit(checkpoint=True)

    def fail(self, error: BrokerError) -> None:
        self._end_connection()
        self._recovery.intact &= not self._pipeline.deciding
        self._failure, self._next_step = str(error), time.monotonic() + _RETRY_SECONDS

    def silent(self) -> frozenset[str]:
        return self._heartbeats.nodes

    def reports(self) -> NodeReports | None:
        """They change all the time, so they are taken up only along with a checkpoint."""
        return self._heartbeats.reports if self._recovery.checkpoints.due else None

    def status(self) -> BackendStatus:
        commit, leader = self._recovery.commit, self._leader
        if commit is not None and commit is not self._shown:
            self.traffic.restore(commit.counts)
            self._shown = commit
        role, trouble = self._standing()
        return BackendStatus(
            f"Kafka at {self._settings.kafka.bootstrap}",
            commit.position["requests"] if commit else 0,
            trouble,
            self._lag,
            leader.plans.unpublished if leader else 0,
            role=role,
            checkpoint_failure=self._recovery.checkpoints.failure,
        )

    def close(self) -> None:
        self._heartbeats.close()
        self._end_connection()

    def _take_over(self, connection: KafkaConnection) -> None:
        recovery = self._recovery
        leader = Leader(connection, self._settings, self._pipeline, recovery, self._tuning)
        self._heartbeats.presume(recovery.commit.silent if recovery.commit else ())
        leader.commit(checkpoint=True)
        self._leader, self._lag = leader, leader.input.consumer.lag
        logger.info("leading", requests=leader.input.position["requests"])

    def _standing(self) -> tuple[str, str | None]:
        """Its role, and why it is not ready."""
        if (leader := self._leader) is not None:
            if leader.busy_since and time.monotonic() - leader.busy_since > _SLOW_SECONDS:
                return "leader", "Kafka does not confirm what is written"
            return "leader", leader.input.consumer.trouble
        if self._connection is not None and self._connection.election.standby:
            return "standby", "it is a standby, while another controller leads"
        return "starting", self._failure or STARTING

    def _end_connection(self) -> None:
        connection, self._connection, self._leader, self._lag = self._connection, None, None, {}
        self._pipeline.follow(None)
        if connection is not None:
            connection.close()

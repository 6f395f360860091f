"""A writer whose records reach readers all together or not at all."""

import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaTimeoutError

from restock.config import KafkaSettings
from restock.producers.writer import Writer

_PATIENCE_SECONDS = 60
_TRANSACTION_MS = 600_000
"""A plan of millions of pins takes minutes to write. Brokers allow 15 by default."""


class TransactionalWriter(Writer):
    """After a `WriteError`, close it. Whether its last commit took effect is then unknown, until
    the next writer of that `identity` has called `fence`."""

    def __init__(
        self,
        kafka: KafkaSettings,
        identity: str,
        waiting: Callable[[], None] = lambda: None,
        timeout_ms: int = _TRANSACTION_MS,
    ) -> None:
        options = {"transaction_timeout_ms": timeout_ms, "retry_backoff_ms": 20}
        super().__init__(kafka, waiting, transactional_id=identity, **options)

    def fence(self) -> None:
        """Have Kafka refuse every earlier writer of this identity, and settle what it left open."""
        deadline = time.monotonic() + _PATIENCE_SECONDS

        def initialize() -> None:
            while time.monotonic() < deadline:  # each call waits for only `max_block_ms`
                with suppress(KafkaTimeoutError):
                    self._producer.init_transactions()
                    return
            raise KafkaTimeoutError

        self._patiently(initialize)

    def begin(self) -> None:
        with self._plain_errors():
            self._producer.begin_transaction()

    def mark(self, offsets: Mapping[Any, Any], membership: Any) -> None:
        """Commit these offsets too, as this member of a group."""
        self._patiently(lambda: self._producer.send_offsets_to_transaction(offsets, membership))

    def commit(self, offsets: Mapping[Any, Any], membership: Any) -> None:
        """It fails unless `membership`, a consumer's `group_metadata()`, is still current."""
        assert offsets, "Kafka checks the membership only along with an offset"
        self.flush()
        self.mark(offsets, membership)
        self._patiently(self._producer.commit_transaction)

    def _patiently(self, call: Callable[[], object]) -> None:
        """kafka-python's transactional calls have no time-out, so they get a thread."""
        outcome: Future[object] = Future()

        def work() -> None:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, name="transaction", daemon=True).start()
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not wait([outcome], timeout=0.2).done and time.monotonic() < deadline:
            self._waiting()
        with self._plain_errors():
            if not outcome.done():
                raise KafkaTimeoutError
            outcome.result()

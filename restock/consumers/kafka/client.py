"""What every reader of a topic has in common."""

from typing import Any

from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher

from restock.broker import connect
from restock.config import KafkaSettings


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    def _contains_abort_marker(self, batch: Any) -> bool:
        """The log cleaner may empty a marker and keep its batch, which kafka-python dies of."""
        try:
            return bool(super()._contains_abort_marker(batch))
        except StopIteration:
            return False


def open_consumer(kafka: KafkaSettings, **options: Any) -> Any:
    """It reads committed records from the start, and commits and creates nothing by itself.

    Close it if `poll` raises: after a batch that it could not unpack, the next poll never returns.
    """
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "metrics_enabled": False,
        "metadata_max_age_ms": 3000,
    }
    consumer = connect(KafkaConsumer, kafka, **defaults | options)
    consumer._fetcher.PartitionRecords = _Records
    return consumer

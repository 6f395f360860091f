"""Opens the kafka-python consumer that every reader of a topic uses."""

from typing import Any

from kafka import KafkaConsumer
from kafka.consumer.fetcher import Fetcher

from restock.broker import connect
from restock.config import KafkaSettings


class _Records(Fetcher.PartitionRecords):  # type: ignore[misc]
    """This is kafka-python's buffer of fetched records, changed to survive an empty batch."""

    def _contains_abort_marker(self, batch: Any) -> bool:
        """Treat a batch whose transaction marker has been removed as holding no abort marker.

        Kafka's log cleaner may remove a marker and keep its empty batch, on which kafka-python
        crashes.
        """
        try:
            return bool(super()._contains_abort_marker(batch))
        except StopIteration:
            return False


def open_consumer(kafka: KafkaSettings, **options: Any) -> Any:
    """Open a consumer that by default reads only committed records, from the start.

    The consumer commits no offsets and creates no topics by itself. Close it if `poll` raises,
    because after a batch that it could not unpack, its next poll never returns.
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

"""What every reader of a topic has in common."""

from typing import Any

from kafka import KafkaConsumer

from restock.broker import connect
from restock.config import KafkaSettings


def open_consumer(kafka: KafkaSettings, **options: Any) -> Any:
    """It reads committed records from the start, and commits and creates nothing by itself.

    Close it if `poll` raises: after a batch that it could not unpack, the next poll never returns.
    """
    defaults = {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        "metadata_max_age_ms": 3000,
    }
    return connect(KafkaConsumer, kafka, **defaults | options)

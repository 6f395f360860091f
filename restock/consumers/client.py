"""What every reader of a topic has in common."""

from typing import Any

from kafka import KafkaConsumer

from restock.config import KafkaSettings


def open_consumer(kafka: KafkaSettings, **options: Any) -> Any:
    """It reads committed records from the start, and commits and creates nothing by itself."""
    return KafkaConsumer(
        **kafka.client_options(),
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        allow_auto_create_topics=False,
        metrics_enabled=False,
        **options,
    )

"""What readers and writers share in dealing with Kafka."""

import gc
import time
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka.net.compat import KafkaNetClient

from restock.config import KafkaSettings
from restock.errors import InputError

_METADATA_SECONDS = 5


class BrokerError(InputError):
    """Kafka failed or refused. New connections may fare better."""


class Shape(NamedTuple):
    """A topic that is deleted and created again has a new id, and its offsets mean new records."""

    id: str
    partitions: int


def connect(kind: Any, kafka: KafkaSettings, **options: Any) -> Any:
    """A consumer, producer or admin client.

    When kafka-python finds no broker it leaves its thread running and its sockets open, which
    adds up over an outage. So the network client is caught as it is made, and closed.
    """
    made = []

    def network_client(**config: Any) -> Any:
        made.append(KafkaNetClient(**config))
        return made[0]

    try:
        return kind(**kafka.client_options(), kafka_client=network_client, **options)
    except BaseException:
        for client in made:
            client.close()
        gc.collect()  # it leaves each refused socket open, in a cycle of references
        raise


def shape_of(consumer: Any, topic: str) -> Shape | None:
    """By the metadata at hand, which the consumer keeps fresh. None if there is no such topic."""
    cluster = consumer._cluster  # nothing public gives a topic's id, or answers without waiting
    partitions = cluster.partitions_for_topic(topic)
    return Shape(str(cluster.topic_id(topic) or ""), len(partitions)) if partitions else None


def watch(consumer: Any, topics: Collection[str]) -> dict[str, Shape]:
    """Have the consumer keep these topics' metadata, and return their shapes."""
    for topic in topics:
        consumer._cluster.add_topic(topic)
    deadline = time.monotonic() + _METADATA_SECONDS
    while True:
        shapes = {topic: shape for topic in topics if (shape := shape_of(consumer, topic))}
        if len(shapes) == len(topics):
            return shapes
        if time.monotonic() > deadline:
            missing = min(set(topics) - shapes.keys())
            raise BrokerError(f"{missing} is missing or may not be read; `restock run` creates it")
        consumer._cluster.request_update()
        time.sleep(0.02)

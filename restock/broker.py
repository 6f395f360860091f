"""Connects to Kafka and reads topics' metadata, for both the consumers and the producers."""

import gc
import time
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka.errors import KafkaConnectionError
from kafka.net.compat import KafkaNetClient

from restock.config import KafkaSettings
from restock.errors import InputError

_METADATA_SECONDS = 5
_BACKOFF_SECONDS = 0.05


class BrokerError(InputError):
    """This error means that Kafka failed or refused. Reconnecting may cure it."""


class Shape(NamedTuple):
    """A shape is a topic's id and number of partitions, which show when the topic has changed.

    A topic that is deleted and created again has a new id, and its old offsets then point to
    different records.
    """

    id: str
    partitions: int


class _NetClient(KafkaNetClient):  # type: ignore[misc]
    """This is kafka-python's network client, with workarounds for two of its faults."""

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        # kafka-python accepts this option but does not pass it on. Without it, a broker would
        # create again any deleted topic that a client still names. That topic would have the
        # broker's default settings, and so would not be compacted.
        self.cluster.config["allow_auto_create_topics"] = False

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """Wait for a connection to a broker. Return False, and do not raise, if it fails.

        When the transaction coordinator has gone and this method raises, the producer forgets its
        pending request and the transaction hangs. When the method returns False, the producer looks
        for the new coordinator and tries again.
        """
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except KafkaConnectionError:
            time.sleep(_BACKOFF_SECONDS)
            return False


def client_options(kafka: KafkaSettings) -> dict[str, Any]:
    """Return the connection options that every kafka-python client is given."""
    options: dict[str, Any] = {
        "bootstrap_servers": kafka.bootstrap.split(","),
        "client_id": "restock",
        "bootstrap_timeout_ms": 5000,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": ("SASL_" if kafka.sasl else "")
        + ("SSL" if kafka.tls else "PLAINTEXT"),
    }
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password.get_secret_value()
    if tls := kafka.tls:
        files = {"cafile": tls.ca_file, "certfile": tls.cert_file, "keyfile": tls.key_file}
        options |= {f"ssl_{name}": str(file) for name, file in files.items() if file}
        # Given no password at all, OpenSSL would ask for one on the terminal.
        options["ssl_password"] = tls.key_password.get_secret_value() if tls.key_password else ""
    return options


def connect(kind: Any, kafka: KafkaSettings, **options: Any) -> Any:
    """Create a consumer, producer or admin client. Naming a topic to it does not create the topic.

    When kafka-python finds no broker, it leaves its thread running and its sockets open, and these
    pile up during an outage. So this function keeps hold of the network client as it is made, and
    closes it on failure.
    """
    made = []

    def network_client(**config: Any) -> Any:
        made.append(_NetClient(**config))
        return made[0]

    try:
        return kind(**client_options(kafka), kafka_client=network_client, **options)
    except BaseException:
        for client in made:
            client.close()
        gc.collect()  # kafka-python leaves each refused socket open, in a cycle of references
        raise


def shape_of(consumer: Any, topic: str) -> Shape | None:
    """Return a topic's shape, or None if there is no such topic.

    The answer comes from the metadata that the consumer already has and keeps fresh.
    """
    # No public method of kafka-python gives a topic's id, or answers without waiting.
    cluster = consumer._cluster
    partitions = cluster.partitions_for_topic(topic)
    return Shape(str(cluster.topic_id(topic) or ""), len(partitions)) if partitions else None


def watch(consumer: Any, topics: Collection[str]) -> dict[str, Shape]:
    """Make the consumer keep these topics' metadata fresh, and return their shapes."""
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

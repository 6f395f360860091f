"""What readers and writers share in dealing with Kafka."""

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
    """Kafka failed or refused. New connections may fare better."""


class Shape(NamedTuple):
    """A topic that is deleted and created again has a new id, and its offsets mean new records."""

    id: str
    partitions: int


class _NetClient(KafkaNetClient):  # type: ignore[misc]
    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        # kafka-python takes this option and does not pass it on. A broker would then create any
        # deleted topic that a client still names, with its own defaults and so not compacted.
        self.cluster.config["allow_auto_create_topics"] = False

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """If this raises, the producer forgets the request that it had for a coordinator that has
        gone, and its transaction hangs. Told False, it looks for the next one and tries again."""
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except KafkaConnectionError:
            time.sleep(_BACKOFF_SECONDS)
            return False


def client_options(kafka: KafkaSettings) -> dict[str, Any]:
    """How every kafka-python client connects."""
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
    """A consumer, producer or admin client. Naming a topic does not create it.

    When kafka-python finds no broker it leaves its thread running and its sockets open, which
    adds up over an outage. So the network client is caught as it is made, and closed.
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

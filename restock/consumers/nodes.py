"""What agents and their operators tell the fleet: heartbeats and purges."""

from collections.abc import Collection

from restock.config import KafkaSettings
from restock.consumers.kafka.topic import Topic, decode
from restock.model.records.published import Heartbeat, Purge


class HeartbeatReader:
    """A broker that fails raises `InputError`."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = Topic(kafka, "nodes")
        self._latest: dict[bytes, Heartbeat] = {}

    def latest(self) -> dict[str, Heartbeat]:
        """The last heartbeat of each node that has ever sent one."""
        for record in self._topic.unread():
            if record.value is None:
                self._latest.pop(record.key, None)
            else:
                self._latest[record.key] = decode(record, Heartbeat)
        return {beat.node: beat for beat in self._latest.values()}

    def close(self) -> None:
        self._topic.close()


def of_listed(beats: dict[str, Heartbeat], listed: Collection[str]) -> dict[str, Heartbeat]:
    """A node that has left keeps its last heartbeat. A fleet that lists no nodes takes any."""
    return {name: beat for name, beat in beats.items() if name in listed or not listed}


class PurgeReader:
    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = Topic(kafka, "purges")
        self._keys: dict[int, str] = {}
        self.id = self._topic.shape.id

    def since(self, offset: int) -> dict[int, str]:
        """The purged keys by offset. Earlier ones are forgotten for good."""
        for record in self._topic.up_to(self._topic.ends()):
            if record.offset >= offset and record.value is not None:
                self._keys[record.offset] = decode(record, Purge).key
        self._keys = {at: key for at, key in self._keys.items() if at >= offset}
        return dict(self._keys)

    def close(self) -> None:
        self._topic.close()

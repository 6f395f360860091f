"""Reads the heartbeats that agents send, and the purges that operators order."""

from collections.abc import Collection

from restock.config import KafkaSettings
from restock.consumers.kafka.topic import Topic, decode
from restock.model.records.published import Heartbeat, Purge


class HeartbeatReader:
    """A heartbeat reader follows the nodes topic, and keeps each node's latest heartbeat.

    Its methods raise `InputError` if the broker fails.
    """

    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = Topic(kafka, "nodes")
        self._latest: dict[bytes, Heartbeat] = {}

    def latest(self) -> dict[str, Heartbeat]:
        """Return the last heartbeat of each node that has ever sent one."""
        for record in self._topic.unread():
            if record.value is None:
                self._latest.pop(record.key, None)
            else:
                self._latest[record.key] = decode(record, Heartbeat)
        return {beat.node: beat for beat in self._latest.values()}

    def close(self) -> None:
        self._topic.close()


def of_listed(beats: dict[str, Heartbeat], listed: Collection[str]) -> dict[str, Heartbeat]:
    """Keep only the heartbeats of the `listed` nodes, or all of them if no node is listed.

    This is needed because the last heartbeat of a node that has left the fleet stays on the topic.
    """
    return {name: beat for name, beat in beats.items() if name in listed or not listed}


class PurgeReader:
    """A purge reader follows the purges topic, which lists the keys that every cache must drop."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._topic = Topic(kafka, "purges")
        self._keys: dict[int, str] = {}
        self.id = self._topic.shape.id

    def since(self, offset: int) -> dict[int, str]:
        """Return the keys that were purged at or after this offset, by their offsets.

        The reader forgets earlier purges, so a later call with a lower offset does not return them.
        """
        for record in self._topic.up_to(self._topic.ends()):
            if record.offset >= offset and record.value is not None:
                self._keys[record.offset] = decode(record, Purge).key
        self._keys = {at: key for at, key in self._keys.items() if at >= offset}
        return dict(self._keys)

    def close(self) -> None:
        self._topic.close()

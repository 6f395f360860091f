"""Ordering a purge, and waiting for the agents to confirm it."""

import time
from collections.abc import Sequence
from contextlib import closing

import msgspec

from restock.agent.keys import host_and_target
from restock.config import Settings
from restock.consumers.nodes import HeartbeatReader, PurgeReader
from restock.errors import InputError
from restock.model.published import Purge
from restock.producers.topics import ensure_topics
from restock.producers.writer import Writer


def purge(settings: Settings, keys: Sequence[str], wait: float) -> dict[str, bool]:
    """Whether each node that has an agent confirmed within `wait` seconds."""
    for key in keys:
        if not host_and_target(key):
            raise InputError(
                f"{key!r} is not a key; expected a lower-case host and a path in printable ASCII, "
                "such as example.org/a.zip"
            )
    ensure_topics(settings.kafka, ["purges", "nodes"])
    with closing(PurgeReader(settings.kafka)) as purges, closing(Writer(settings.kafka)) as writer:
        for key in keys:
            writer.send("purges", msgspec.json.encode(Purge(key)), partition=0)
        writer.flush()
        end = writer.ends("purges")[0]
    deadline, listed = time.monotonic() + wait, settings.fleet.nodes
    with closing(HeartbeatReader(settings.kafka)) as reader:
        while True:
            beats = sorted(reader.latest().items())
            done = {
                name: beat.purged_in(purges.id) >= end
                for name, beat in beats
                if name in listed or not listed
            }
            if all(done.values()) or time.monotonic() >= deadline:
                return done
            time.sleep(0.2)

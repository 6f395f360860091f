"""Ordering a purge, and waiting for the agents to confirm it."""

import time
from collections.abc import Sequence
from contextlib import closing

import msgspec

from restock.agent.keys import host_and_target
from restock.config import Settings
from restock.consumers.nodes import HeartbeatReader, PurgeReader, of_listed
from restock.errors import InputError
from restock.model.records.published import Purge
from restock.producers.topics import ensure_topics
from restock.producers.writer import Writer


def purge(settings: Settings, keys: Sequence[str], wait: float) -> dict[str, str | None]:
    """For each node that has an agent, None if it confirmed within `wait` seconds. Otherwise
    the trouble that its agent reports, which may be empty."""
    for key in keys:
        if not host_and_target(key):
            raise InputError(
                f"{key!r} is not a key; expected a lower-case host and a path in printable ASCII, "
                "such as example.org/a.zip"
            )
    ensure_topics(settings.kafka, ["purges", "nodes"])
    with closing(PurgeReader(settings.kafka)) as purges:
        purges_id = purges.id
    with closing(Writer(settings.kafka)) as writer:
        for key in keys:
            writer.send("purges", msgspec.json.encode(Purge(key)), partition=0)
        writer.flush()
        end = writer.ends("purges")[0]
    deadline = time.monotonic() + wait
    with closing(HeartbeatReader(settings.kafka)) as reader:
        while True:
            beats = of_listed(reader.latest(), settings.fleet.nodes)
            done = {name for name in beats if beats[name].purged_in(purges_id) >= end}
            if done == beats.keys() or time.monotonic() >= deadline:
                return {
                    name: None if name in done else beats[name].trouble for name in sorted(beats)
                }
            time.sleep(0.2)

"""Write the fixtures of the present format: `python -m tests.stored.generate`.

Run it only for a format that has not been released. Those of a released one never change.
"""

import json
import os
import shutil
import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path

import msgspec
import polars as pl

from devtools import plain
from devtools.deployment import FLAGS, send
from devtools.kafka import Broker
from devtools.service import START, Service, on, traffic
from restock.config import KafkaSettings
from restock.model.records.published import Heartbeat, Purge
from restock.service.backends.kafka.checkpoint import VERSION

FOLDER = Path(__file__).with_name(f"v{VERSION}")


def generate(topics, scratch):
    keys = pl.format("/{}", pl.col("key").str.len_chars() * pl.int_range(pl.len()) % 23)
    requests = traffic(hours=1).gather_every(18).with_columns(key=keys)
    loss = {"time": START + 3000, "node": "fra", "key": "/0", "reason": "absent"}
    with Service(scratch, *FLAGS, *on(topics)) as service:
        beat = Heartbeat("fra", START, interval=3600, up=True, purged=0)
        plain.send(topics, "nodes", [msgspec.json.encode(beat)])
        plain.send(topics, "purges", [msgspec.json.encode(Purge("/old"))])
        plain.send(topics, "requests", [b"junk"])
        plain.send(topics, "losses", [loss])
        send(topics, requests[:150])
        service.settled(150)
        service.http.patch("/api/v1/policy", json={"ban": ["/0"]}).raise_for_status()
        send(topics, requests[150:])
        service.settled(200)
        assert service.stop() == 0

    FOLDER.mkdir(exist_ok=True)
    for name in "checkpoint", "tuning.json":
        shutil.copy(scratch / "restock-state" / name, FOLDER)
    with plain.admin(topics) as admin, (FOLDER / "records.jsonl").open("w") as out:
        for topic in sorted(admin.list_topics()):
            prefix, _, name = topic.rpartition(".")
            for record in plain.records(topics, name) if prefix == topics.prefix else ():
                key, value = (each and each.decode() for each in (record.key or None, record.value))
                line = [name, record.partition, record.offset, key, value]
                print(json.dumps(line, separators=(",", ":")), file=out)


def main():
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bootstrap = os.environ.get("RESTOCK_TEST_KAFKA")
        bootstrap = bootstrap or stack.enter_context(Broker(scratch)).bootstrap
        prefix = f"stored-{uuid.uuid4().hex[:8]}"
        generate(KafkaSettings(bootstrap=bootstrap, prefix=prefix), scratch)


if __name__ == "__main__":
    main()

import gc
import logging
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from kafka import OffsetAndMetadata

from devtools import plain
from devtools.ports import free_port
from devtools.waiting import wait_until
from restock.broker import BrokerError, client_options
from restock.config import KafkaSettings
from restock.consumers.election import LeaderElection
from restock.consumers.kafka.client import open_consumer
from restock.consumers.kafka.topic import Topic
from restock.producers.topics import ensure_topics
from restock.producers.transactions import TransactionalWriter
from restock.producers.writer import WriteError, Writer


@pytest.fixture
def opened(topics):
    ensure_topics(topics)
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


def seated(topics):
    election = LeaderElection(topics, [])
    election.join()
    return election


def fenced(topics, opened):
    writer = opened(TransactionalWriter(topics, topics.prefix))
    writer.fence()
    return writer


def write(writer, election, value, membership):
    writer.begin()
    writer.send("settings", value, b"key")
    writer.commit({election.partition: OffsetAndMetadata(0, "", -1)}, membership)


def test_a_later_writer_undoes_an_open_transaction_and_shuts_its_writer_out(topics, opened):
    election, first = opened(seated(topics)), fenced(topics, opened)
    membership = wait_until(lambda: election.membership, "the seat")
    write(first, election, b"kept", membership)
    first.begin()
    for _ in range(100):
        first.send("settings", b"undone", b"key")
    first.flush()

    fenced(topics, opened)
    with pytest.raises(WriteError):
        first.commit({election.partition: OffsetAndMetadata(0, "", -1)}, membership)
    assert opened(Topic(topics, "settings")).last().value == b"kept"


def test_a_lone_controller_is_seated_by_a_single_rebalance(topics, opened):
    election = opened(seated(topics))
    first = wait_until(lambda: election.membership, "the seat")
    write(fenced(topics, opened), election, b"", first)
    assert election.membership.generation_id == first.generation_id == 1


def test_a_former_member_cannot_commit_even_if_it_was_the_last_to_fence(topics, opened):
    first = opened(seated(topics))
    stale = wait_until(lambda: first.membership, "the seat")
    second = opened(seated(topics))
    wait_until(lambda: second.standby and first.membership, "the newcomer to stand by")
    first.close()
    wait_until(lambda: second.membership, "the standby to take the seat")

    with pytest.raises(WriteError, match="UnknownMemberId"):
        write(fenced(topics, opened), first, b"stale", stale)
    write(fenced(topics, opened), second, b"current", second.membership)
    assert [record.value for record in plain.records(topics, "settings")] == [b"current"]


def test_failing_to_connect_leaves_no_thread_behind_and_sockets_do_not_pile_up(monkeypatch):
    nowhere = KafkaSettings(bootstrap=f"127.0.0.1:{free_port()}")
    options = client_options(nowhere) | {"bootstrap_timeout_ms": 100}
    monkeypatch.setattr("restock.broker.client_options", lambda _: options)
    before = set(threading.enumerate())
    monkeypatch.setattr(logging.getLogger("kafka"), "propagate", False)  # pytest would keep errors
    files = []
    gc.disable()  # in a large process, old garbage waits for hours
    try:
        for connect in [ensure_topics, Writer, lambda kafka: Topic(kafka, "routes")] * 4:
            with pytest.raises(BrokerError):
                connect(nowhere)
            files.append(len(list(Path("/proc/self/fd").iterdir())))
    finally:
        gc.enable()
    assert files[-1] <= max(files[:3]) + 3
    wait_until(lambda: set(threading.enumerate()) <= before, "the threads to end")


def test_closing_a_writer_stops_it_sending_what_is_pending(topics, opened):
    before = set(threading.enumerate())
    writer = Writer(topics)
    writer.partitions("purges")
    plain.delete(topics, "purges")
    writer.send("purges", b"never", partition=0)
    writer.close()
    wait_until(lambda: set(threading.enumerate()) <= before, "its thread to end", timeout=20)


def test_naming_a_missing_topic_does_not_have_the_broker_create_it(topics, monkeypatch):
    """It would get the broker's defaults, under which a plan expires."""
    monkeypatch.setattr("restock.broker._METADATA_SECONDS", 1)
    with pytest.raises(BrokerError, match="routes is missing"):
        Topic(topics, "routes")
    with plain.admin(topics) as admin:
        assert not [name for name in admin.list_topics() if name.startswith(topics.prefix)]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_codec_that_a_producer_may_use_is_read(topics, opened, codec):
    plain.send(topics, "losses", [b"x" * 1000], compression_type=codec)
    consumer = opened(open_consumer(topics))
    consumer.subscribe([topics.topic("losses")])
    [[record]] = wait_until(lambda: consumer.poll(100), "the record").values()
    assert record.value == b"x" * 1000

"""Plans, once Kafka's log cleaner has really been over them."""

import shutil
import time
from contextlib import closing

import polars as pl
import pytest
from kafka import KafkaProducer
from kafka.admin import ConfigResource

from devtools import plain
from devtools.deployment import FLAGS, incidents, published, send, uninterrupted
from devtools.forked import ForkedService
from devtools.service import on, traffic
from devtools.waiting import wait_until
from restock.agent.reconcile.desired import DesiredStateReader
from restock.agent.site import site_of
from restock.broker import BrokerError, client_options
from restock.config import load_settings
from restock.consumers.kafka.topic import Topic
from restock.consumers.plans import PlanReader
from restock.producers.topics import ensure_topics
from restock.producers.transactions import TransactionalWriter
from restock.producers.writer import Writer
from tests.fixtures import broker_in

KEEN_CLEANER = {"log.cleaner.backoff.ms": 100}
EAGER = {
    "segment.ms": "1",
    "min.compaction.lag.ms": "0",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "0",
}


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    """A broker of its own: with every test's topics, so keen a cleaner would never rest."""
    with broker_in(tmp_path_factory.mktemp("kafka"), properties=KEEN_CLEANER) as broker:
        yield broker.bootstrap


def configure(topics, names, configs):
    with plain.admin(topics) as admin:
        resources = [ConfigResource("TOPIC", topics.topic(name), configs) for name in names]
        admin.alter_configs(resources, raise_on_unknown=False)


def stir(writer, *names):
    """The cleaner spares the last segment, and comes back only for new records."""
    for name in names:
        writer.send(name, None, b"no such key", partition=0)
    writer.flush()


def test_after_cleaning_new_readers_and_a_new_controller_get_the_last_round(topics, tmp_path):
    names, hours = ["placements", "routes"], [traffic(hours=1, after=n) for n in range(4)]
    ensure_topics(topics)
    configure(topics, ["commits"], EAGER)
    configure(topics, names, {"segment.ms": "1"})
    with ForkedService(tmp_path, *FLAGS, *on(topics)) as service:
        for number, hour in enumerate(hours[:3], 1):
            send(topics, hour)
            service.settled(3600 * number)
        assert service.stop() == 0
    *earlier, last = published(topics)
    assert earlier[0][2] - last[2], "some pins were released"

    def only_the_last_round_is_left():
        stir(writer, *names)
        pins = [each for each in plain.records(topics, "placements") if each.key.startswith(b"[")]
        rounds = [each for each in plain.records(topics, "routes") if each.key == b"round"]
        return len(pins) == len(last[2]) and len(rounds) == 1

    configure(topics, names, EAGER)
    with closing(Writer(topics)) as writer:
        wait_until(only_the_last_round_is_left, "the cleaner")
    assert published(topics) == [last]
    nodes = "fleet.nodes={ams: {address: '127.0.0.1:1'}}"
    site = site_of(load_settings(None, [nodes, "fleet.capacity=1MB"]), "ams")
    with closing(DesiredStateReader(topics, site)) as agent:
        assert set(agent.read().node_plan.pins) == {key for node, key in last[2] if node == "ams"}

    shutil.rmtree(tmp_path / "restock-state")
    with ForkedService(tmp_path, *FLAGS, *on(topics)) as service:
        assert published(topics) == [last]
        send(topics, hours[3])
        status = service.settled(4 * 3600)
    assert (status["requests"], incidents(status)) == (4 * 3600, {})
    expected = uninterrupted(pl.concat(hours))
    assert published(topics)[-1][1:] == expected[max(expected)]


def test_a_transactions_marker_that_the_cleaner_has_emptied_is_read_past(topics):
    """It keeps the shell of a writer's last marker, here the abort that fenced it."""
    ensure_topics(topics)
    configure(topics, ["routes"], EAGER)
    for aborted in [b"{}"], []:
        with closing(TransactionalWriter(topics, topics.prefix)) as writer:
            writer.fence()
            writer.begin()
            for value in aborted:
                writer.send("routes", value, b"aborted")
            writer.flush()

    def cleaned_again():
        stir(writer, "routes")
        return [each.key for each in consumed()].count(b"kept") == 1

    def consumed():
        with closing(Topic(topics, "routes")) as topic:
            return list(topic.up_to(topic.ends()))

    with closing(Writer(topics)) as writer:
        for number in range(5):  # it takes the records, then dates the marker, and then empties it
            writer.send("routes", b"%d" % number, b"kept")
            wait_until(cleaned_again, "the cleaner")
    assert [each.value for each in consumed() if each.value] == [b"4"]


def test_a_reader_that_may_have_missed_tombstones_refuses_to_go_on(topics, monkeypatch):
    ensure_topics(topics)
    with closing(PlanReader(topics)) as reader, closing(Writer(topics)) as writer:
        stir(writer, "routes")
        assert not list(reader.rounds())
        stir(writer, "routes")
        tomorrow = time.time() + 86_400
        monkeypatch.setattr("restock.consumers.kafka.topic._now", lambda: tomorrow)
        with pytest.raises(BrokerError, match="routes was last read over 12 hours ago"):
            list(reader.rounds())


def test_the_lag_that_protects_a_round_goes_by_the_brokers_clock(topics):
    ensure_topics(topics)
    began = time.time()
    with closing(KafkaProducer(**client_options(topics))) as slow:
        slow.send(topics.topic("placements"), b"{}", b"key", timestamp_ms=1000).get(30)
    assert plain.records(topics, "placements")[0].timestamp / 1000 > began - 1

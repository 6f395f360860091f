import json
from contextlib import closing
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from devtools import plain
from devtools.waiting import wait_until
from restock.config import FleetSettings
from restock.consumers.kafka.topic import Topic
from restock.consumers.plans import PlanReader, read_latest
from restock.errors import InputError
from restock.model.classes import ContentClass, Rule
from restock.model.fleet.inference import build_fleet
from restock.model.plan import CHANGE, Layout, Reason, Update
from restock.model.records.groups import layout_of
from restock.model.traffic.keys import SLOTS, digest_of
from restock.producers.plans import PlanProducer
from restock.producers.topics import ensure_topics
from restock.producers.writer import WriteError, Writer
from tests.stored import released_records

NODES = {name: {"capacity": 100, "origin_ms": 100} for name in ("ams", "fra", "lhr")}
FLEET = build_fleet(FleetSettings(nodes=NODES, latency_ms=10))


def update(round, pin=(), unpin=(), layout=None):
    """Each key is pinned on fra."""

    def changes(keys):
        records = np.zeros(len(keys), CHANGE)
        records["digest"] = np.array([digest_of(key) for key in keys], np.uint64)
        records["size"], records["node"], records["reason"] = 60, 1, Reason.DEMAND
        return records

    keys = {digest_of(key): key for key in (*pin, *unpin)}
    return Update(round * 60.0, round, "round", changes(pin), changes(unpin), keys, layout)


def started(topics, first):
    placements, end = read_latest(topics, "placements")
    with closing(Topic(topics, "placements")) as topic:
        producer = PlanProducer(placements, read_latest(topics, "routes")[0], end, topic.shape.id)
    producer.follow(replace(first, layout=first.layout or Layout.direct(3)), FLEET, whole=True)
    return producer


def publish(producer, writer):
    producer.publish(writer)
    writer.flush()
    producer.confirm()


def rounds(reader):
    return [
        (plan.round.round, sorted(each.key for each in plan.placements.values()))
        for plan in reader.rounds()
    ]


@pytest.fixture
def writer(topics):
    ensure_topics(topics)
    writer = Writer(topics)
    yield writer
    writer.close()


@pytest.fixture
def reader(topics, writer):
    reader = PlanReader(topics)
    yield reader
    reader.close()


def test_a_pin_is_a_record_and_an_eviction_is_a_tombstone_that_comes_first(topics, writer, reader):
    producer = started(topics, update(1, pin=["/b"]))
    publish(producer, writer)
    producer.follow(update(2, pin=["/a"], unpin=["/b"]), FLEET)
    publish(producer, writer)

    first, tombstone, second = plain.records(topics, "placements")
    assert json.loads(first.value) == {
        "node": "fra",
        "key": "/b",
        "size": 60,
        "round": 1,
        "reason": "demand",
        "fill": False,
        "spread": False,
        "version": 1,
    }
    assert (tombstone.key, tombstone.value) == (first.key, None)
    assert json.loads(second.key) == ["fra", "/a"]
    assert rounds(reader) == [(1, ["/b"]), (2, ["/a"])]


def test_a_reader_never_sees_half_a_round_and_a_failed_write_is_made_good(topics, writer, reader):
    class CutOffBeforeTheRound(Writer):
        def send(self, name, value, key=None, partition=None):
            if key == b"round":
                self.flush()
                raise WriteError("cut off")
            super().send(name, value, key, partition)

    producer = started(topics, update(1, pin=["/a"]))
    publish(producer, writer)
    shielded = Layout("shield", np.array([0, 1, 1]), np.array([[-1] * SLOTS, [2] * SLOTS]))
    producer.follow(update(2, pin=["/b"], unpin=["/a"], layout=shielded), FLEET)
    failing = CutOffBeforeTheRound(topics)
    with pytest.raises(WriteError):
        producer.publish(failing)
    failing.close()

    assert rounds(reader) == [(1, ["/a"])]
    assert len(reader.plan.groups) == 3
    publish(producer, writer)
    assert rounds(reader) == [(2, ["/b"])]
    groups = [(group.nodes, set(group.owners)) for group in reader.plan.groups.values()]
    assert groups == [(["ams"], {-1}), (["fra", "lhr"], {1})]


def test_classes_are_published_in_the_round_and_a_released_agent_reads_the_rest(
    topics, writer, reader
):
    classes = ContentClass(), ContentClass(Rule(False, 25.0, 600, 0.25), ("h/a/*.zip",), "large")
    owners = (np.arange(SLOTS) % 3)[None]
    layout = Layout("hash", np.zeros(3, int), owners, "saving", classes=classes)
    producer = started(topics, update(1, layout=layout))
    publish(producer, writer)
    producer.follow(update(2, pin=["/a"]), FLEET)  # an update that leaves the layout alone
    publish(producer, writer)

    assert rounds(reader) == [(1, []), (2, ["/a"])]
    read = layout_of(reader.plan.round, [*reader.plan.groups.values()], FLEET)
    assert (read.classes, read.eviction) == (classes, "saving")
    records = {record.key: record.value for record in plain.records(topics, "routes")}
    assert json.loads(records[b"round"])["classes"][1] == {
        "families": ["h/a/*.zip"],
        "traits": "large",
        "grouped": False,
        "reach_ms": 25,
        "half_life": 600,
        "discount": 0.25,
    }
    whole = msgspec.json.decode(records.pop(b"round"), type=released_records.Round)
    (group,) = (msgspec.json.decode(each, type=released_records.Group) for each in records.values())
    assert (whole.version, whole.round, whole.route) == (1, 2, "hash")
    assert (group.version, group.nodes, group.owners) == (1, [*NODES], owners[0].tolist())


def test_a_restart_evicts_what_is_stale_and_leaves_what_still_holds(topics, writer, reader):
    publish(started(topics, update(1, pin=["/kept", "/stale"])), writer)
    publish(started(topics, update(2, pin=["/kept", "/new"])), writer)

    assert rounds(reader)[-1] == (2, ["/kept", "/new"])
    assert len(plain.records(topics, "placements")) == 4


def test_changes_that_cancel_out_before_a_publish_are_never_written(topics, writer):
    producer = started(topics, update(1, pin=["/a"]))
    producer.follow(update(2, unpin=["/a"]), FLEET)
    publish(producer, writer)
    publish(producer, writer)

    assert plain.records(topics, "placements") == []
    assert [record.key for record in plain.records(topics, "routes")].count(b"round") == 1


def test_records_of_a_newer_format_are_refused(topics, writer):
    plain.send(topics, "placements", [{"version": 2}])
    with pytest.raises(InputError, match="offset 0 was written by a newer restock"):
        read_latest(topics, "placements")


def test_a_plan_of_many_times_the_record_limit_arrives_whole(topics, writer, reader):
    keys = sorted(f"/{number:05}/{'x' * 1000}" for number in range(5000))  # 10 MB of records
    producer = started(topics, update(1, pin=["/a"]))
    publish(producer, writer)
    producer.follow(update(2, pin=keys, unpin=["/a"]), FLEET)
    seen = []

    class ReadMeanwhile(Writer):
        def send(self, name, value, key=None, partition=None):
            super().send(name, value, key, partition)
            if b"000/" in key:
                self.flush()
                seen.extend(rounds(reader))

    with closing(ReadMeanwhile(topics)) as watched:
        publish(producer, watched)
    assert seen + rounds(reader) == [(1, ["/a"]), (2, keys)]


def test_rounds_whose_placements_were_deleted_are_not_taken_for_empty_plans(topics, writer, reader):
    publish(started(topics, update(1, pin=["/a", "/b"])), writer)
    assert rounds(reader) == [(1, ["/a", "/b"])]
    plain.delete(topics, "placements")

    def told():
        try:
            assert rounds(reader) == []
        except InputError as error:
            return "placements was deleted" in str(error)

    wait_until(told, "the reader to notice")
    ensure_topics(topics)
    with closing(PlanReader(topics)) as again, closing(Writer(topics)) as anew:
        assert rounds(again) == []
        publish(started(topics, update(1, pin=["/a", "/b"])), anew)
        assert rounds(again) == [(1, ["/a", "/b"])]

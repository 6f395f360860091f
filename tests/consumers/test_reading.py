from contextlib import closing

import pytest
from kafka import TopicPartition

from devtools import plain
from devtools.waiting import wait_until
from restock.consumers.kafka.reading import PartitionReader
from restock.producers.topics import ensure_topics


@pytest.fixture
def part(topics):
    ensure_topics(topics, ["losses"])
    plain.send(topics, "losses", [b"old"] * 5)
    return TopicPartition(topics.topic("losses"), 0)


def offsets_read(reading, part):
    return [each.offset for each in wait_until(lambda: reading.poll(()), "records")[part]]


def test_records_that_expire_under_an_open_reader_are_counted_and_passed(topics, part):
    with closing(PartitionReader(topics, [part.topic], {part: 2})) as reading:
        plain.expire(topics, "losses")
        plain.send(topics, "losses", [b"new"])
        assert offsets_read(reading, part) == [5]
        assert (reading.lost(), reading.lost()) == ({part.topic: 3}, {})


def test_an_offset_past_the_end_is_reported_and_nothing_is_read_twice(topics, part):
    with closing(PartitionReader(topics, [part.topic], {part: 9})) as reading:
        plain.send(topics, "losses", [b"new"])
        assert offsets_read(reading, part) == [5]
        assert reading.lost() == {part.topic: 4}


def test_it_stops_where_it_is_told_to_and_goes_on_from_there(topics, part):
    with closing(PartitionReader(topics, [part.topic], {})) as reading:
        reading.stop_at({part: 3})
        assert (offsets_read(reading, part), reading.unread(part)) == ([0, 1, 2], 0)
        reading.stop_at({part: 5})
        assert offsets_read(reading, part) == [3, 4]

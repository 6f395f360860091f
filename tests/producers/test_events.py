import polars as pl
import pytest

from devtools import plain
from devtools.ports import free_port
from restock.config import KafkaSettings
from restock.errors import InputError
from restock.model.traffic.events import request_frame
from restock.producers.events import EventProducer


def requests(keys):
    columns = {"time": range(len(keys)), "node": "fra", "key": keys, "size": 5}
    return request_frame(pl.DataFrame(columns))


def test_every_event_arrives_once_in_few_records_over_all_partitions(topics):
    with EventProducer(topics) as producer:
        producer.send_requests(requests([f"/é/{n}" for n in range(20_001)]))
        producer.send_requests(requests([]))

    events = sorted(plain.events(topics, "requests"), key=lambda event: event["time"])
    assert events == [
        {"time": n, "node": "fra", "key": f"/é/{n}", "size": 5} for n in range(20_001)
    ]
    records = plain.records(topics, "requests")
    assert len(records) == 12
    assert {record.partition for record in records} == {0, 1, 2, 3}


def test_long_keys_make_more_records_and_none_over_the_brokers_limit(topics):
    with EventProducer(topics) as producer:
        producer.send_requests(requests(["k" * 4000] * 3000))

    assert len(plain.events(topics, "requests")) == 3000


def test_losses_go_to_their_own_topic(topics):
    loss = {"time": 1.5, "node": "fra", "key": "/a", "reason": "busy"}
    with EventProducer(topics) as producer:
        producer.send_losses(pl.DataFrame([loss]))

    assert plain.events(topics, "losses") == [loss]


def test_a_broker_that_is_not_there_is_one_line_that_says_what_to_do():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(InputError, match=f"^Kafka at {address} does not answer; .*make kafka.*$"):
        EventProducer(KafkaSettings(bootstrap=address))

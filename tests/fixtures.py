"""The servers that tests share."""

import os
import uuid

import pytest

from devtools.kafka import Broker, Unavailable
from restock.config import KafkaSettings
from tests.needs import unavailable


def broker_in(folder, **options):
    """A broker that is not yet started. Where there can be none, the test cannot run."""
    try:
        return Broker(folder, **options)
    except Unavailable as reason:
        unavailable(str(reason))


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The HOST:PORT of a real broker: RESTOCK_TEST_KAFKA, or one started for this run."""
    if running := os.environ.get("RESTOCK_TEST_KAFKA"):
        yield running
        return
    with broker_in(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.bootstrap


@pytest.fixture
def topics(kafka):
    """Settings for that broker, with a prefix that no other test uses."""
    return KafkaSettings(bootstrap=kafka, prefix=f"test-{uuid.uuid4().hex[:12]}")

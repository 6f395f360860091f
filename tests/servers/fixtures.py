"""The servers that tests share."""

import os
import uuid

import pytest

from restock.config import KafkaSettings
from tests.servers.kafka import Broker, Unavailable
from tests.support import unavailable


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """The HOST:PORT of a real broker: RESTOCK_TEST_KAFKA, or one started for this run."""
    if running := os.environ.get("RESTOCK_TEST_KAFKA"):
        yield running
        return
    try:
        broker = Broker(tmp_path_factory.mktemp("kafka"))
    except Unavailable as reason:
        unavailable(str(reason))
    with broker:
        yield broker.bootstrap


@pytest.fixture
def topics(kafka):
    """Settings for that broker, with a prefix that no other test uses."""
    return KafkaSettings(bootstrap=kafka, prefix=f"test-{uuid.uuid4().hex[:12]}")

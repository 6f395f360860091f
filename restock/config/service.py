"""The sections that concern the running service: `stream`, `kafka` and `http`."""

from pydantic import Field

from restock.config.section import Section
from restock.config.units import Duration, PositiveDuration


class StreamSettings(Section):
    window: PositiveDuration = 60
    """The span of event time that the controller sees at once, and so how fast it can react."""
    lateness: Duration = 30
    """How far out of order events may come and still count in their own window."""
    sample: float = Field(default=1.0, gt=0, le=1)
    """The share of keys, chosen by hash, whose requests the simulations see."""


class KafkaSettings(Section):
    bootstrap: str = "127.0.0.1:9092"
    """The brokers to contact first, separated by commas."""
    prefix: str = "restock"
    """Topics are named PREFIX.NAME."""


class HttpSettings(Section):
    listen: str = "127.0.0.1:9464"
    """The address of the metrics, the probes and the API."""

"""The `stream`, `count` and `http` sections configure the running service."""

import re

from pydantic import Field, SecretStr, field_validator

from restock.config.addresses import Address
from restock.config.section import Section
from restock.config.units import Duration, PositiveDuration, Size


class StreamSettings(Section):
    """These settings say how events are grouped into windows of time for the controller."""

    window: PositiveDuration = 60
    """The span of event time that the controller sees at once, and so how fast it can react."""
    lateness: Duration = 30
    """How far out of order events may come. A window closes when every partition is this far past
    its end."""
    idle: PositiveDuration = 5
    """A partition that is read to its end, and has not moved on for this long by the clock, is no
    longer waited for."""
    sample: float = Field(default=1.0, gt=0, le=1)
    """The share of keys, chosen by hash, whose requests the simulations see."""
    buffer: Size = Field(default=10**9, ge=10**6)
    """The most that events take up while they wait for their window. Past it, one closes early."""


class CountSettings(Section):
    """These settings configure the `restock count` workers, which summarise events."""

    workers: bool = False
    """`restock count` workers read the events, and `restock run` reads only their summaries."""
    interval: PositiveDuration = 10
    """The longest that a worker counts, by the clock, before it publishes, and so what it adds to a
    decision's delay. Longer leaves the service less to read."""
    listen: Address | None = None
    """The address of a worker's `/metrics`, such as 127.0.0.1:9465. It asks for no token. Unset, it
    serves none."""


class HttpSettings(Section):
    """These settings say where the dashboard, API and metrics are served, and with what token."""

    listen: Address = "127.0.0.1:9464"
    """The address of the dashboard, the API and the metrics. Any but loopback needs a token."""
    token: SecretStr | None = None
    """What the dashboard and the API ask for, as a bearer token. Best given as
    `RESTOCK_HTTP__TOKEN`."""

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("must be printable ASCII, with no spaces, and not empty")
        return token

"""The `agent` section: the cache that an agent runs beside."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from restock.config.addresses import Address
from restock.config.section import Section
from restock.config.units import Duration, PositiveDuration, Size

_Port = Annotated[int, Field(ge=1, le=65535)]


class AgentSettings(Section):
    origin: str = Field(
        default="http://127.0.0.1:8080",
        pattern=r"^https?://([A-Za-z0-9.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?/?$",
    )
    """Where the cache fetches what the fleet does not hold. It gets the user's `Host`, in lower
    case and with no port. Varnish takes only `http`."""
    origin_ca_file: Path = Path("/etc/ssl/certs/ca-certificates.crt")
    """The certificates that an `https` origin's must be signed by."""
    listen: Address = ":8000"
    """Where users reach the cache."""
    peer_port: _Port = 8001
    """Where peers reach a node whose `address` states no port. Only the fleet's addresses are
    served there, over plain HTTP."""
    private_port: _Port = 8002
    """The loopback port on which the agent fills, probes and purges."""
    router_port: _Port = 8003
    """The loopback port through which nginx sends its own misses."""
    peer_timeout: PositiveDuration = 5
    """How long a peer may stay silent before the origin is asked. Keep it above the origin's
    slowest answer."""
    peer_buffer: Size = 64 * 2**20
    """Varnish takes a smaller body from a peer whole before it answers, in case the peer dies."""
    default_ttl: Duration = 120
    """How long a response that states no lifetime stays fresh."""
    heartbeat: PositiveDuration = 5
    """The time between heartbeats. Pins are checked against the cache every six."""
    routes_dir: Path | None = None
    """Where nginx and Varnish find their routes. Unset, `state_dir` links to a folder in /dev/shm.
    Set it if the cache has another /dev/shm than the agent, as in a container of its own."""
    hook: Path | None = None
    """The program that `--cache hook` runs."""

"""The `agent` section: the cache that an agent runs beside."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from restock.config.addresses import Address
from restock.config.section import Section
from restock.config.units import Duration, PositiveDuration, Size

_Port = Annotated[int, Field(ge=1, le=65535)]


class AgentSettings(Section):
    """The settings of `restock agent`, and of the cache configurations that it prints."""

    origin: str = Field(
        default="http://127.0.0.1:8080",
        pattern=r"^https?://([A-Za-z0-9.-]+|\[[0-9a-fA-F:]+\])(:[0-9]{1,5})?/?$",
    )
    """Where the cache fetches what the fleet does not hold. The complete configurations send it the
    user's `Host`, in lower case and with no port. Varnish takes only `http`."""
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
    """How long a peer may stay silent before the origin is asked. One that still answers a ping
    is waited for."""
    peer_buffer: Size = 64 * 2**20
    """Varnish takes a body of a smaller stated length from a peer whole before it answers, in case
    the peer dies."""
    default_ttl: Duration = 120
    """How long a response that states no lifetime stays fresh, under `--print-config`. With
    `--print-include`, your own rules decide."""
    purge_window: PositiveDuration = 600
    """The time in which a purge by your own rules reaches every node. For this long, a node that
    has had one asks no peer for what was purged."""
    heartbeat: PositiveDuration = 5
    """The time between heartbeats. The cache is checked as often."""
    routes_dir: Path | None = None
    """Where nginx and Varnish find their routes. Unset, `state_dir` links to a folder in /dev/shm.
    Set it if the cache has another /dev/shm than the agent, as in a container of its own."""
    nginx_conf: Path | None = None
    """nginx's main configuration file, which the agent reads. Unset, it is the one that nginx
    was started with. Set it if the agent sees that file under another path."""
    hook: Path | None = None
    """The program that `--cache hook` runs."""

"""The `fleet` section describes the caches and the latencies between them."""

from pathlib import Path

from pydantic import NonNegativeFloat, PositiveInt

from restock.config.section import Section
from restock.config.units import Bandwidth, PositiveDuration, Size


class NodeSettings(Section):
    """These settings describe one cache of the fleet, as an entry of `fleet.nodes`."""

    capacity: Size | None = None
    """The bytes that the node can hold. Unset, it is `fleet.capacity`."""
    origin_ms: NonNegativeFloat | None = None
    """The latency, in ms, that a fetch from the origin adds to a request. Unset, it is inferred."""
    bandwidth: Bandwidth | None = None
    """The rate at which the node can serve from its cache. Above that rate, the node counts as
    busy. Unset, there is no limit.
    """
    slots: PositiveInt | None = None
    """How many requests the node can serve from its cache at once. With that many in progress, the
    node counts as busy. Unset, there is no limit.
    """
    core: bool = False
    """Whether the node serves only other nodes, and receives no requests from users."""
    address: str | None = None
    """Where peers reach the node, as HOST or HOST:PORT. Unset, other caches send it no requests."""
    aliases: tuple[str, ...] = ()
    """The node's other names in logs, events and the topology. List several servers here to count
    them as one node.
    """


class FleetSettings(Section):
    """These settings describe the fleet: its caches and the latencies between them."""

    nodes: dict[str, NodeSettings] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The caches, by name. With none listed, they are taken from the traffic."""
    capacity: Size | None = None
    """The capacity of a node that states none. Unset, it is inferred."""
    latency_ms: NonNegativeFloat | dict[str, dict[str, NonNegativeFloat]] | None = None
    """The latency between nodes, in ms: one number for all pairs, or a map of every pair. A pair
    that is stated once applies in both directions. Unset, it is inferred.
    """
    topology: Path | None = None
    """A GraphML, GML or Rocketfuel map whose shortest paths give the latencies, in place of
    `latency_ms`. In a settings file, the path is relative to that file."""
    service_time: PositiveDuration = 1.0
    """How long a request occupies one of a node's `slots`. A node with a `bandwidth` counts as busy
    when its queue would take longer than this to send.
    """

    def with_capacity(self, capacity: int) -> "FleetSettings":
        """Return a copy of these settings in which every node has this capacity, in bytes."""
        nodes = {
            name: node.model_copy(update={"capacity": None}) for name, node in self.nodes.items()
        }
        return self.model_copy(update={"nodes": nodes, "capacity": capacity})

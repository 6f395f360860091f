"""A fleet from the settings, with what they leave out inferred from the traffic."""

from collections.abc import Collection

import numpy as np

from restock.config import FleetSettings
from restock.model.fleet import Fleet


def build_fleet(
    settings: FleetSettings, seen_nodes: Collection[str] = (), distinct_bytes: int = 0
) -> Fleet:
    """`distinct_bytes` is the total size of the objects seen, each counted once."""
    names = tuple(sorted(settings.nodes))
    nodes = [settings.nodes[name] for name in names]
    latency_ms = np.zeros((len(names), len(names)))
    if isinstance(settings.latency_ms, dict):
        for near, row in settings.latency_ms.items():
            for far, ms in row.items():
                pair = names.index(near), names.index(far)
                latency_ms[pair] = latency_ms[pair[::-1]] = ms
    else:
        latency_ms[:] = settings.latency_ms
        np.fill_diagonal(latency_ms, 0)
    return Fleet(
        names,
        capacity=np.array(
            [settings.capacity if node.capacity is None else node.capacity for node in nodes]
        ),
        origin_ms=np.array([node.origin_ms for node in nodes], float),
        latency_ms=latency_ms,
        slots=np.array([node.slots or 0 for node in nodes]),
        bandwidth=np.array([node.bandwidth or np.inf for node in nodes]),
        service_time=settings.service_time,
        aliases={alias: name for name in names for alias in settings.nodes[name].aliases},
    )

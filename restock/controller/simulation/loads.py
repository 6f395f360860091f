"""Each node's load: what its heartbeat says, or else what the plan simulation shows."""

from collections.abc import Mapping

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.model.node_reports import Load
from restock.support.arrays import Floats

_BUSIEST = 0.5
"""For nodes with no limit on slots or bandwidth, loads are scaled so that the busiest has this."""


def loads_of(
    fleet: Fleet, reported: Mapping[str, Load], work: tuple[Floats, Floats], hours: float
) -> tuple[Load, ...]:
    """Each node's load, from `reported` where it is there and from `work` otherwise.

    `work` has the number of simulated transfers at each node in the last `hours`, and their bytes.
    """
    transfers, moved = (each / max(3600 * hours, 1e-9) for each in work)
    cpu, disk = (_BUSIEST * each / (each.max(initial=0) or 1) for each in (transfers, moved))
    has_slots, has_bandwidth = fleet.slots > 0, np.isfinite(fleet.bandwidth)
    cpu = np.where(has_slots, transfers * fleet.service_time / np.maximum(fleet.slots, 1), cpu)
    disk = np.where(has_bandwidth, moved / fleet.bandwidth, disk)
    limited = np.maximum(cpu * has_slots, disk * has_bandwidth)
    average = np.where(has_slots | has_bandwidth, limited, cpu)
    simulated = np.column_stack([average, disk, cpu]).tolist()
    heard = {fleet.index[name]: load for name, load in reported.items() if name in fleet.index}
    return tuple(heard.get(node) or Load(*row) for node, row in enumerate(simulated))

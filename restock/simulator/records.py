"""The simulated fleet's memory, as flat arrays that kernels share."""

from typing import NamedTuple

from restock.support.arrays import Floats, Ints, Records, record
from restock.support.serialization import saved

# Where a copy is. The first three are also the columns of `SimulatorState.queues`.
MAIN, FRONT, GHOST, PINNED, FREE = range(5)

COPY = record(
    digest="u8",
    size="i8",
    born="f8",  # when the origin sent it: age carries over from tier to tier
    used="i8",  # the tick of its last use
    priority="f8",
    hits="i4",
    node="i4",
    before="i4",
    after="i4",  # also chains the free rows
    child="i4",
    place="i4",
)
"""An object at a node. A ghost is the memory of one that was evicted or not admitted."""

QUEUE = record(bytes="i8", clock="f8", first="i4", last="i4")
"""The copies that one eviction rule orders. `first` is the next to go."""

PIN = record(node="i4", after="i4", spread="?")
"""The pins of one object form a chain, and so do the free rows."""

NODE = record(
    capacity="i8",
    pinned_bytes="i8",
    front="f8",  # negative where the node is not split
    origin_ms="f8",
    bandwidth="f8",  # 0 where there is no limit, like `slots`
    busy_until="f8",
    turn="i8",  # rotates over the holders of spread objects
    asked="i8",  # the transfers that have reached it, and their bytes
    asked_bytes="f8",
    bin_start="i8",  # its Bloom filter in `SimulatorState.bins`
    bin_bytes="i8",
    first_bin="i4",  # the members of its group that have one form a chain
    next_bin="i4",
    slots="i4",
    next_slot="i4",
    group="i4",
    eviction="i4",
    dead="?",  # it does not answer
    avoided="?",  # the plan knows that
)

FLEET = record(
    tick="i8",
    service_time="f8",
    slot_time="f8",
    detour_ms_a_byte="f8",
    ghost_share="f8",
    free_copy="i4",
    free_copies="i4",
    free_pin="i4",
    free_pins="i4",
    closed="?",
    chained="?",
)


@saved("State")
class SimulatorState(NamedTuple):
    fleet: Records
    """One `FLEET` record."""
    nodes: Records
    queues: Records
    copies: Records
    copy_index: Records
    """From an object at a node to its copy."""
    pins: Records
    pin_index: Records
    """From an object to its first pin."""
    latency_ms: Floats
    owners: Ints
    """The shared groups' rows, and then the tenants'."""
    slot_free_at: Floats
    bins: Records
    tenant_groups: Ints
    """A row for each tenant with a layout: each node's row of `owners`, and last its number."""

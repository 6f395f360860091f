"""Each member owns a share of the slots in proportion to its capacity."""

from restock.controller.layout.context import LayoutContext
from restock.model.fleet.rendezvous import bids_of
from restock.support.arrays import Ints


def hashed(context: LayoutContext, members: Ints) -> Ints:
    """To the member that owns the key's hash, by rendezvous hashing."""
    fleet = context.fleet
    bids = bids_of([fleet.names[node] for node in members], fleet.capacity[members].tolist())
    owners: Ints = members[bids.argmax(axis=0)]
    return owners

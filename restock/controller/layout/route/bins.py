"""Bin packing (Sourlas et al., 2016, section 4.2).

Objects are taken in order of popularity. Each goes to the member that is nearest to its requests
and can still take that many requests. The paper's Eq. 9 says argmax, but its sum is a cost, so it
is minimised here. Each member's objects are published as a Bloom filter.

The slots are packed by the same rule. A slot's owner serves the objects that are in no filter yet,
and caches that cannot test a filter use only the slots.
"""

import numpy as np

from restock.controller.layout.context import LayoutContext
from restock.model.traffic.keys import SLOTS
from restock.support.arrays import Floats, Ints, Records
from restock.support.bloom import claims_each, filter_of
from restock.support.kernels import kernel

SLACK = 0.05
"""A member may exceed its share of the requests by this fraction. Shares follow capacity."""
_STAYING = 0.8
"""The present owner's cost is multiplied by this, because changing an owner causes a miss."""
_UNSEEN = 0.1
"""The requests expected for new objects, as a share of those seen. Each slot gets an equal part."""


def bins(context: LayoutContext, members: Ints) -> Ints:
    """To the member nearest each object's demand, under an even load. Only it keeps a copy."""
    digests, requests = context.popular
    slots = ((digests >> np.uint64(32)) % np.uint64(SLOTS)).astype(np.int64)
    by_slot = np.column_stack([np.bincount(slots, requests[:, node], SLOTS) for node in members])
    by_slot = by_slot + (_UNSEEN * by_slot.mean(axis=0) + 1e-9)
    owned = np.zeros(by_slot.shape, bool)
    if (previous := context.previous) is not None:
        owned = members == previous.owners[previous.group_of[members]].T
    owners: Ints = members[assigned(context, members, by_slot, owned)]
    return owners


def object_bins(context: LayoutContext, members: Ints) -> list[Records]:
    """For each member, a Bloom filter of the popular objects that it owns."""
    digests, requests = context.popular
    requests = requests[:, members]
    wanted = requests.any(axis=1)
    digests, requests = digests[wanted], requests[wanted]
    owned = np.zeros(requests.shape, bool)
    if context.previous is not None and context.previous.bins:
        owned = np.column_stack([claims_each(context.previous.bins[n], digests) for n in members])
    places = assigned(context, members, requests, owned)
    return [filter_of(digests[places == place]) for place in range(len(members))]


def assigned(context: LayoutContext, members: Ints, requests: Floats, owned: Records) -> Ints:
    """Choose an owner for each row of `requests`, and return the owners' positions in `members`.

    `requests` and `owned` have a column for each member. `owned` flags the present owners.
    """
    fleet, load = context.fleet, requests.sum(axis=1, dtype=float)
    capacity = fleet.capacity[members].astype(float)
    shares = capacity / (capacity.sum() or 1)
    room = np.maximum((1 + SLACK) * load.sum() * shares, load.max(initial=0) * (shares > 0))
    latency_ms = fleet.latency_ms[np.ix_(members, members)]
    cost_ms = requests.astype(np.float32) @ latency_ms.astype(np.float32)
    cost_ms[owned] *= _STAYING
    places = np.zeros(len(load), np.int64)
    _pack(places, np.argsort(-load, kind="stable"), load, cost_ms, room)
    return places


@kernel
def _pack(places: Ints, order: Ints, load: Floats, cost_ms: Floats, room: Floats) -> None:
    """Give each row the cheapest member with room, or else the member with the most room."""
    for row in order:
        best = emptiest = -1
        for place in range(len(room)):
            if room[place] >= load[row] and (best < 0 or cost_ms[row, place] < cost_ms[row, best]):
                best = place
            if emptiest < 0 or room[place] > room[emptiest]:
                emptiest = place
        places[row] = best if best >= 0 else emptiest
        room[places[row]] -= load[row]

"""A layout's tables as the `Group` records that are published."""

import numpy as np

from restock.model.fleet import ORIGIN, Fleet
from restock.model.keys import SLOTS
from restock.model.plan import Layout
from restock.model.published import Group, group_key


def groups_of(layout: Layout, fleet: Fleet, tenant: int | None = None) -> dict[bytes, Group]:
    """By their keys, the tenants' included."""
    records = {}
    for number, (members, owners) in enumerate(zip(layout.groups, layout.owners, strict=True)):
        names = [fleet.names[node] for node in members]
        if layout.chained and owners[0] != ORIGIN:
            group = Group(names, [-1] * SLOTS, next=fleet.names[owners[0]])
        else:
            places = np.where(owners == ORIGIN, -1, np.searchsorted(members, owners))
            bins = [layout.bins[node].tobytes() for node in members] if layout.bins else []
            group = Group(names, places.tolist(), bins=bins, tenant=tenant)
        records[group_key(number, tenant)] = group
    for tenant, own in layout.tenants.items():
        records |= groups_of(own, fleet, tenant)
    return records

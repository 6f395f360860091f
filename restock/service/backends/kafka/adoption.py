"""The published plan, as an update that a controller can take over."""

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.model.plan import CHANGE, Update
from restock.model.records.groups import layout_of
from restock.model.records.published import Group, Placement, Round
from restock.model.traffic.keys import digests_of


def as_update(whole: Round, pins: list[Placement], groups: list[Group], fleet: Fleet) -> Update:
    """The published plan as one update, leaving out the nodes that have left the fleet."""
    pins = [pin for pin in pins if pin.node in fleet.index]
    keys = [pin.key for pin in pins]
    pinned = np.zeros(len(pins), CHANGE)
    pinned["digest"] = digests_of(keys)
    pinned["node"] = [fleet.index[pin.node] for pin in pins]
    for field in "size", "fill", "spread":
        pinned[field] = [getattr(pin, field) for pin in pins]
    named = dict(zip(pinned["digest"].tolist(), keys, strict=True))
    layout = layout_of(whole, groups, fleet)
    return Update(whole.time, whole.round, whole.cause, pinned, keys=named, layout=layout)

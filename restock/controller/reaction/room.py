"""Making room for a copy between rounds."""

import numpy as np

from restock.controller.pins import Moves, because, gain_per_byte, made_for
from restock.controller.situation import Situation
from restock.model.arrays import Records, joined, picked
from restock.model.plan import Reason

_MARGIN = 2.5
"""A copy must gain this many times as much as the pins that it would replace, so that
only a real surprise overrules a round."""


def with_room(situation: Situation, wanted: Records) -> Moves:
    """Add the copies that fit, or that gain more than the least valuable pins in their way.

    Reactions take at most half of a node's unpinned space at once, as its price rises meanwhile.
    """
    pins = situation.pins
    free = np.minimum(situation.limit - pins.bytes, (situation.capacity - pins.bytes) // 2)
    wanted = picked(wanted, np.argsort(-gain_per_byte(wanted), kind="stable"))
    added, dropped = [wanted[:0]], [wanted[:0]]
    for node in np.unique(wanted["node"]).tolist():
        here = picked(wanted, wanted["node"] == node)
        needed = np.cumsum(here["size"]) - free[node]
        if needed[-1] > 0:
            weakest = _weakest_first(pins.records, node)
            sizes = np.r_[0, np.cumsum(weakest["size"])]
            lost = np.r_[0, np.cumsum(weakest["gain"]), np.inf]
            victims = np.searchsorted(sizes, needed)
            pays = here["gain"] > _MARGIN * np.diff(np.r_[0, lost[victims].clip(max=1e30)])
            taken = int(np.argmin(np.r_[pays & (victims < len(sizes)), False]))
            here = here[:taken]
            dropped.append(weakest[: victims[taken - 1] if taken else 0])
        added.append(here)
    return Moves(joined(*added), because(joined(*dropped), Reason.OUTRANKED))


def _weakest_first(pins: Records, node: int) -> Records:
    here = picked(pins, pins["node"] == node)
    here = picked(here, ~made_for(here, Reason.MANUAL, Reason.BUSY))
    return picked(here, np.argsort(gain_per_byte(here), kind="stable"))

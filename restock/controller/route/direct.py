"""No cooperation: every miss goes to the origin."""

import numpy as np

from restock.model.arrays import Floats, Ints
from restock.model.fleet import ORIGIN, Fleet
from restock.model.keys import SLOTS


def direct(fleet: Fleet, members: Ints, requests: Floats) -> Ints:
    return np.full(SLOTS, ORIGIN)

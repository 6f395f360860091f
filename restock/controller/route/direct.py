"""No owners: a miss on an unpinned object goes to the origin."""

import numpy as np

from restock.controller.survey import Survey
from restock.model.arrays import Ints
from restock.model.fleet import ORIGIN
from restock.model.keys import SLOTS


def direct(survey: Survey, members: Ints) -> Ints:
    """To the origin."""
    return np.full(SLOTS, ORIGIN)


def nearest(survey: Survey, members: Ints) -> Ints:
    """To the nearest holder in the group, or else the origin. Each group is planned apart."""
    return direct(survey, members)

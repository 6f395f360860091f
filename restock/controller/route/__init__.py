"""Where a miss on an unpinned object goes.

A method takes the fleet, one group's members and every node's requests, and returns the owner of
each slot in that group.
"""

from collections.abc import Callable
from typing import NamedTuple

from restock.controller.route.direct import direct
from restock.controller.route.hashed import hashed
from restock.controller.route.shield import shield
from restock.model.arrays import Floats, Ints
from restock.model.fleet import Fleet


class Route(NamedTuple):
    owners: Callable[[Fleet, Ints, Floats], Ints]
    fronts: tuple[float | None, ...] = (None,)
    """The values of `Layout.front` that are worth trying with it, the default first."""


ROUTES = {
    "direct": Route(direct),
    "shield": Route(shield),
    "hash": Route(hashed, fronts=(None, 0.0, 0.2, 0.5, 0.8)),
}

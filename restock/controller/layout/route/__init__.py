"""Routes decide where a miss on an unpinned object goes.

Keys are hashed into slots, and a slot's owner is the node that takes a group's misses for those
keys. A method takes a `LayoutContext` and those members of one group that are up, and returns the
owner of each slot in that group.
"""

from collections.abc import Callable
from typing import NamedTuple

from restock.controller.layout.context import LayoutContext
from restock.controller.layout.route.bins import bins, object_bins
from restock.controller.layout.route.consistent import consistent
from restock.controller.layout.route.direct import direct, nearest
from restock.controller.layout.route.hashed import hashed
from restock.controller.layout.route.idle_shield import idle_shield
from restock.controller.layout.route.modulo import modulo
from restock.controller.layout.route.on_path import on_path
from restock.controller.layout.route.shield import shield
from restock.support.arrays import Ints, Records


class Route(NamedTuple):
    """A route is one way to choose the owners in a group, with the traits of that way."""

    owners: Callable[[LayoutContext, Ints], Ints]
    fronts: tuple[float | None, ...] = (None,)
    """The values of `Layout.front` that are worth trying with this route, the default first."""
    grouped: bool = True
    """Whether the route uses the partition. If it does not, each node is a group of its own."""
    redrawn: bool = False
    """Whether the tables follow demand or load, and so are made again at every round."""
    filters: Callable[[LayoutContext, Ints], list[Records]] | None = None
    """If set, a function that returns each member's Bloom filter for `Layout.bins`."""
    closed: bool = False
    """Whether a node asks only the holders in its own group (`Layout.closed`)."""
    chained: bool = False
    """Whether a miss passes from owner to owner on its way to the origin (`Layout.chained`)."""


_OWNER_ONLY = (0.0,)

ROUTES = {
    "direct": Route(direct, grouped=False),
    "shield": Route(shield),
    "hash": Route(hashed, fronts=(None, 0.0, 0.2, 0.5, 0.8)),
    "modulo": Route(modulo, _OWNER_ONLY),
    "consistent": Route(consistent, _OWNER_ONLY),
    "bins": Route(bins, _OWNER_ONLY, redrawn=True, filters=object_bins),
    "idle-shield": Route(idle_shield, redrawn=True),
    "nearest": Route(nearest, closed=True),
    "on-path": Route(on_path, grouped=False, chained=True),
}

AUTO_ROUTES = "shield", "hash"
"""The routes that `auto` tries against `direct`."""

"""How hard a node is working."""

from typing import NamedTuple

from restock.support.serialization import saved

OVERLOADED = 0.75
"""A `Load.average` above this calls for relief (Najaflou et al.'s threshold)."""


@saved("Load")
class Load(NamedTuple):
    """Each figure is 1 where the node has nothing to spare."""

    average: float = 0.0
    """The work that is running or waiting, over what the node can do at once."""
    disk: float = 0.0
    cpu: float = 0.0

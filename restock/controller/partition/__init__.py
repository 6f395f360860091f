"""Which nodes form a group.

A method takes the fleet and recent `REQUEST` records, which may be none, and returns a function
from a number of groups to each node's group, numbered from 0.
"""

from collections.abc import Callable

from restock.controller.partition.k_split import k_split
from restock.controller.partition.overlap import overlap
from restock.model.arrays import Ints, Records
from restock.model.fleet import Fleet

Partition = Callable[[Fleet, Records], Callable[[int], Ints]]

PARTITIONS: dict[str, Partition] = {"k-split": k_split, "overlap": overlap}

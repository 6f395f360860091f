"""Which nodes form a group.

A method takes a `Survey`, and returns a function from a number of groups to each node's group,
numbered from 0. It never sees the core nodes, which are dealt out afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple

from restock.controller.layout.context import Survey
from restock.controller.layout.partition.hybrid import hybrid
from restock.controller.layout.partition.k_split import k_split
from restock.controller.layout.partition.markov import markov, markov_tf_idf
from restock.controller.layout.partition.medoids import balanced, betweenness, closeness
from restock.controller.layout.partition.overlap import overlap
from restock.support.arrays import Ints


class Partition(NamedTuple):
    split: Callable[[Survey], Callable[[int], Ints]]
    tried: bool = False
    """Whether it follows the traffic, so that new groups are simulated before they are adopted."""
    own_count: bool = False
    """Whether it decides how many groups there are. It does so again at every round."""


PARTITIONS = {
    "k-split": Partition(k_split),
    "overlap": Partition(overlap, tried=True),
    "hybrid": Partition(hybrid, tried=True),
    "betweenness": Partition(betweenness),
    "closeness": Partition(closeness),
    "balanced": Partition(balanced),
    "markov": Partition(markov, own_count=True),
    "markov-tf-idf": Partition(markov_tf_idf, own_count=True),
}

AUTO_PARTITIONS = "k-split", "overlap"
"""Those that `auto` tries."""

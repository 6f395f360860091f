"""Partitions decide which nodes form a group.

A method takes a `LayoutContext`, and returns a function from a number of groups to each node's
group, numbered from 0. It never sees the core nodes, which take no users. `cores.py` shares those
out among the groups afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple

from restock.controller.layout.context import LayoutContext
from restock.controller.layout.partition.hybrid import hybrid
from restock.controller.layout.partition.k_split import k_split
from restock.controller.layout.partition.markov import markov, markov_tf_idf
from restock.controller.layout.partition.medoids import balanced, betweenness, closeness
from restock.controller.layout.partition.overlap import overlap
from restock.support.arrays import Ints


class PartitionMethod(NamedTuple):
    """A partition method is one way to split nodes into groups, with the traits of that way."""

    split: Callable[[LayoutContext], Callable[[int], Ints]]
    tried: bool = False
    """Whether the groups depend on traffic, so new ones are simulated before they are adopted."""
    own_count: bool = False
    """Whether the method picks the number of groups itself, which it does again at every round."""


PARTITIONS = {
    "k-split": PartitionMethod(k_split),
    "overlap": PartitionMethod(overlap, tried=True),
    "hybrid": PartitionMethod(hybrid, tried=True),
    "betweenness": PartitionMethod(betweenness),
    "closeness": PartitionMethod(closeness),
    "balanced": PartitionMethod(balanced),
    "markov": PartitionMethod(markov, own_count=True),
    "markov-tf-idf": PartitionMethod(markov_tf_idf, own_count=True),
}

AUTO_PARTITIONS = "k-split", "overlap"
"""The partitions that `auto` tries."""

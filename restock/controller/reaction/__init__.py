"""Reactions decide what a loss triggers between rounds.

Each entry of `REACTIONS` is called with no arguments, and returns a `Reaction`.
"""

from collections.abc import Callable

from restock.controller.reaction import rebalance
from restock.controller.reaction.base import Reaction
from restock.controller.reaction.replicate import Replicate

REACTIONS: dict[str, Callable[[], Reaction]] = {
    "none": Reaction,
    "replicate": Replicate,
    "random": rebalance.at_random,
    "lrl": rebalance.lrl,
    "lfl": rebalance.lfl,
    "random-virtual": rebalance.at_random_virtual,
    "lrl-virtual": rebalance.lrl_virtual,
    "lfl-virtual": rebalance.lfl_virtual,
}

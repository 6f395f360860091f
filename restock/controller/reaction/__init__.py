"""What a loss triggers between rounds."""

from collections.abc import Callable
from functools import partial

from restock.controller.reaction.base import Reaction
from restock.controller.reaction.rebalance import Rebalance
from restock.controller.reaction.replicate import Replicate
from restock.simulator.loss_network import Rule

REACTIONS: dict[str, Callable[[], Reaction]] = {
    "none": Reaction,
    "replicate": Replicate,
    "random": partial(Rebalance, Rule.RANDOM),
    "lrl": partial(Rebalance, Rule.LRL),
    "lfl": partial(Rebalance, Rule.LFL),
    "random-virtual": partial(Rebalance, Rule.RANDOM, virtual=True),
    "lrl-virtual": partial(Rebalance, Rule.LRL, virtual=True),
    "lfl-virtual": partial(Rebalance, Rule.LFL, virtual=True),
}

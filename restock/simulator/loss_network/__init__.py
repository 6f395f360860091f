"""The loss network of Leconte, Lelarge and Massoulié, and their rules for adapting it."""

from restock.simulator.loss_network.network import LossNetwork, slots_of
from restock.simulator.loss_network.records import Rule

__all__ = ["LossNetwork", "Rule", "slots_of"]

"""A fleet that serves requests under a plan, with its eviction rules and generated workloads."""

from restock.simulator.outcomes import OUTCOME, Score, losses_in
from restock.simulator.simulator import Simulator

__all__ = ["OUTCOME", "Score", "Simulator", "losses_in"]

"""A simulated fleet that serves requests under a plan, with eviction rules and workloads."""

from restock.simulator.outcomes import OUTCOME, Score, losses_in
from restock.simulator.simulator import Simulator

__all__ = ["OUTCOME", "Score", "Simulator", "losses_in"]

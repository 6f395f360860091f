"""A simulated fleet that serves requests under a plan, its eviction rules, and generated
traffic.
"""

from restock.simulator.outcomes import OUTCOME, Score, losses_in
from restock.simulator.simulator import Simulator

__all__ = ["OUTCOME", "Score", "Simulator", "losses_in"]

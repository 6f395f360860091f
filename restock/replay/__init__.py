"""Offline comparison of policies on a log, and its report."""

from restock.replay.comparison import Comparison, plans, replay

__all__ = ["Comparison", "plans", "replay"]

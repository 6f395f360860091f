"""Offline comparison of policies on a log, and its report."""

from restock.replay.comparison import Comparison, compare, plans, summaries

__all__ = ["Comparison", "compare", "plans", "summaries"]

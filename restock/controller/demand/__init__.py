"""Estimates of demand: what was requested, and what is expected in the next round."""

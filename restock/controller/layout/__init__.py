"""Layouts: how nodes are grouped, and where their misses go."""

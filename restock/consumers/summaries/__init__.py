"""Reads the summaries topic."""

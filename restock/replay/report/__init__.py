"""A comparison as one HTML page that needs nothing but itself."""

from restock.replay.report.page import render

__all__ = ["render"]

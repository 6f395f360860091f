"""This package renders a comparison as one self-contained HTML page."""

from restock.replay.report.page import render

__all__ = ["render"]

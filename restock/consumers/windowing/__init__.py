"""Holds events until their window of event time closes."""

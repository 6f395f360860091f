"""Logs followed as they are written."""

from restock.logs.live.following import follow

__all__ = ["follow"]

"""This package follows logs as they are written, for `restock feed --follow`."""

from restock.logs.live.following import follow

__all__ = ["follow"]

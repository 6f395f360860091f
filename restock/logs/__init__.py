"""Access logs turned into frames of requests."""

from restock.logs.log import Log
from restock.logs.reader import read_logs

__all__ = ["Log", "read_logs"]

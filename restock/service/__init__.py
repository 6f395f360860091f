"""The live loop and its HTTP face."""

from restock.service.program import run

__all__ = ["run"]

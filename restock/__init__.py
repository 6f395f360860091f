"""A streaming replication controller for cache fleets.

>>> import restock
>>> settings = restock.load_settings(overrides=["fleet.capacity=200GB"])
>>> with restock.read_logs(["access.log"], settings.logs) as log:  # doctest: +SKIP
...     print(restock.compare(log, settings).figures())

docs/replay.md lists the members that are public. Any other, and every submodule, can change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from restock.config import Settings, load_settings
    from restock.controller import Controller
    from restock.errors import InputError
    from restock.logs import Log, read_logs
    from restock.model.inference import build_fleet
    from restock.replay import compare, summaries

_HOMES = {
    "Controller": "controller",
    "InputError": "errors",
    "Log": "logs",
    "Settings": "config",
    "build_fleet": "model.inference",
    "compare": "replay",
    "load_settings": "config",
    "read_logs": "logs",
    "summaries": "replay",
}

__all__ = [
    "Controller",
    "InputError",
    "Log",
    "Settings",
    "build_fleet",
    "compare",
    "load_settings",
    "read_logs",
    "summaries",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module 'restock' has no attribute {name!r}")
    return getattr(import_module(f"restock.{_HOMES[name]}"), name)

"""Logs read from start to end."""

from collections.abc import Callable, Iterable
from pathlib import Path

import polars as pl

from restock.config import LogSettings
from restock.logs.log import Log


def read_logs(
    paths: Iterable[Path | str] | Path | str,
    settings: LogSettings | None = None,
    progress: Callable[[int], None] = lambda lines: None,
) -> Log:
    """Read CSV files in the native format as one log."""
    paths = [paths] if isinstance(paths, Path | str) else paths
    return Log.of(pl.concat(pl.read_csv(path) for path in paths))

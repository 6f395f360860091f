"""This module shows progress on standard error while restock reads, replays or compiles."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from restock.cli.terminal import note

_QUIET_SECONDS = 10
"""If standard error is not a terminal, a line of progress is printed at most this often."""


class _StderrHandler(logging.Handler):
    """This logging handler prints each message on standard error as a plain line."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def show_compiling() -> None:
    """Print restock's log messages on standard error, such as the notice that it is compiling.

    The service replaces this handler with its own when it starts.
    """
    logger = logging.getLogger("restock")
    logger.handlers = [_StderrHandler()]
    logger.setLevel(logging.INFO)


@contextmanager
def line_counter() -> Iterator[Callable[[int], None]]:
    def show(text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    try:
        yield lambda lines: show(f"Reading: {lines:,} lines")
    finally:
        show("")


@contextmanager
def replay_progress() -> Iterator[Callable[[str, float], None]]:
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=1)
        yield lambda name, done: bar.update(task, description=name, completed=min(done, 0.999))


def _progress_lines() -> Callable[[str, float], None]:
    last = time.monotonic()

    def tell(name: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            note(f"Replaying {name}: {done:.0%}")

    return tell

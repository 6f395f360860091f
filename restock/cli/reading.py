"""This module reads a command's LOG arguments into a `Log`, with warnings on standard error."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from restock.cli.progress import line_counter
from restock.cli.terminal import note
from restock.errors import InputError

if TYPE_CHECKING:
    from restock.config import LogSettings
    from restock.logs import Log
    from restock.logs.findings import Example


def open_log(paths: Sequence[str], settings: "LogSettings") -> "Log":
    """Read the logs, and print what was skipped and assumed.

    It raises `InputError` if the logs hold no request.
    """
    log = read_quietly(paths, settings)
    if not log.requests:
        log.close()
        reasons = ", ".join(f"{reason}: {count:,}" for reason, count in log.skipped.items())
        raise InputError(
            f"{', '.join(paths[:3])}: read as {log.format}, but no line is a GET answered with "
            f"200, 206 or 304 ({reasons or 'there is only a header'}); see `restock inspect`"
        )
    for line in (*describe_skips(log.skipped, log.examples), *log.notes):
        note(line)
    return log


def read_quietly(paths: Sequence[str], settings: "LogSettings") -> "Log":
    """Read the logs without printing warnings. On a terminal, a count of lines shows progress."""
    from restock.logs import read_logs

    with line_counter() as progress:
        return read_logs(paths, settings, progress)


def describe_skips(skipped: Mapping[str, int], examples: Mapping[str, "Example"]) -> Iterator[str]:
    for reason, count in skipped.items():
        lines = "1 line" if count == 1 else f"{count:,} lines"
        yield f"Skipped {lines} ({reason}), first at {examples[reason]}"

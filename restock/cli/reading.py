"""From a command's LOG arguments and log flags to a `Log`, with warnings on standard error."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from restock.cli.terminal import note
from restock.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from restock.config import LogSettings, Settings
    from restock.logs import Log
    from restock.logs.findings import Example


def open_log(
    paths: Sequence[str],
    settings: "Settings",
    format: str | None = None,
    node: str | None = None,
    fields: Sequence[str] | None = None,
) -> "Log":
    """Read the logs, and say what was skipped and assumed. The log has at least one request."""
    log = read_quietly(paths, log_settings(settings, format, node, fields))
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


def log_settings(
    settings: "Settings", format: str | None, node: str | None, fields: Sequence[str] | None
) -> "LogSettings":
    """The `logs` section, with the flags laid on top."""
    from pydantic import ValidationError

    from restock.config.loading import describe

    given = settings.logs.model_dump()
    given |= {
        name: flag for name, flag in {"format": format, "node": node}.items() if flag is not None
    }
    for assignment in fields or ():
        field, equals, columns = assignment.partition("=")
        if not equals:
            raise InputError(f"--field {assignment}: expected FIELD=COLUMN, such as key=url")
        given["fields"][field.strip().lower()] = columns
    try:
        return settings.logs.model_validate(given)
    except ValidationError as error:
        raise InputError(f"--{describe(error)}") from None


def read_quietly(paths: Sequence[str], settings: "LogSettings") -> "Log":
    """Read the logs, with nothing on standard error but a count of lines on a terminal."""
    from restock.logs import read_logs

    with _line_counter() as progress:
        return read_logs(paths, settings, progress)


def describe_skips(skipped: Mapping[str, int], examples: Mapping[str, "Example"]) -> Iterator[str]:
    for reason, count in skipped.items():
        lines = "1 line" if count == 1 else f"{count:,} lines"
        yield f"Skipped {lines} ({reason}), first at {examples[reason]}"


@contextmanager
def _line_counter() -> Iterator["Callable[[int], None]"]:
    def show(text: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    try:
        yield lambda lines: show(f"Reading: {lines:,} lines")
    finally:
        show("")

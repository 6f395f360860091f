"""This module follows several live logs at once, and merges their requests by time."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from threading import Event

import polars as pl

from restock.config import LogSettings
from restock.logs.fields.nodes import nodes_of_files
from restock.logs.files.sources import STANDARD_INPUT, Source, expand, find_sources
from restock.logs.findings import Findings
from restock.logs.interpreter import Interpreter
from restock.logs.live.pipe import Pipe
from restock.logs.live.rotation import is_archived, live_name
from restock.logs.live.tail import Tail
from restock.logs.parsing.binding import UnknownFormat
from restock.logs.parsing.parser import Parser
from restock.logs.parsing.splitters import Part
from restock.logs.sizes import RecentSizes

POLL_SECONDS = 0.2
SCAN_SECONDS = 1.0


def follow(
    arguments: Sequence[str],
    settings: LogSettings,
    findings: Findings,
    bookmarks: Path,
    stop: Event,
    flush: Callable[[], None],
) -> Iterator[pl.DataFrame]:
    """Yield frames of `REQUEST_SCHEMA` from the logs as they grow, until `stop` is set.

    If standard input is the only log, the frames also end when it does.

    `flush` must return only once every frame yielded so far has been delivered. Bookmarks are
    saved after that, so a crash may repeat requests but never loses one.
    """
    logs = _LiveLogs(arguments, settings, findings, bookmarks)
    interpreter = Interpreter(settings, findings)
    sizes = RecentSizes()
    waiting: dict[Tail | Pipe, pl.DataFrame] = {}
    served = 0
    try:
        while waiting or not (stop.is_set() or logs.finished):
            fresh = {} if stop.is_set() else logs.read(excluding=waiting)
            for tail, parts in fresh.items():
                frames = [interpreter.requests(*part) for part in parts]
                if any(map(len, frames)):
                    waiting[tail] = sizes.fill(pl.concat(frames))
            if waiting:
                due = _take_due(waiting)
                served += len(due)
                yield due
            findings.refuse_if_unreadable(served, at_least=1000)
            flush()
            logs.save(excluding=waiting)
            if not fresh and not waiting:
                stop.wait(POLL_SECONDS)
    finally:
        logs.close()


def _take_due(waiting: dict[Tail | Pipe, pl.DataFrame]) -> pl.DataFrame:
    """Remove and return the requests up to the time that every waiting log has reached.

    Later requests stay in `waiting`, so that the backlogs of several logs are sent in time order.
    """
    reached = min(frame.select(pl.max("time")).item() for frame in waiting.values())
    due = pl.concat(waiting.values()).filter(pl.col("time") <= reached)
    for tail, frame in list(waiting.items()):
        waiting[tail] = frame.filter(pl.col("time") > reached)
        if waiting[tail].is_empty():
            del waiting[tail]
    return due.sort("time", maintain_order=True)


class _LiveLogs:
    """This class tracks the live logs that match the arguments, as files appear and disappear."""

    def __init__(
        self, arguments: Sequence[str], settings: LogSettings, findings: Findings, bookmarks: Path
    ) -> None:
        self._patterns = [argument for argument in arguments if argument != STANDARD_INPUT]
        self._settings = settings
        self._findings = findings
        self._bookmarks = bookmarks
        self._tails: dict[Path | None, Tail | Pipe] = {}
        self._unrecognised: set[Path] = set()
        self._scanned_at = -SCAN_SECONDS
        for source in find_sources(arguments):
            if source.path is None:
                self._tails[None] = Pipe(Parser(source, settings, findings))

    @property
    def finished(self) -> bool:
        return not self._patterns and not self._tails

    def read(self, excluding: dict[Tail | Pipe, pl.DataFrame]) -> dict[Tail | Pipe, list[Part]]:
        """Return the new lines of each log. Those in `excluding` must first send what they have."""
        if time.monotonic() - self._scanned_at >= SCAN_SECONDS:
            self._scan()
        fresh = {}
        for path, tail in list(self._tails.items()):
            try:
                if tail not in excluding and (parts := tail.read()) is not None:
                    fresh[tail] = parts
            except UnknownFormat as error:
                if path is None or self._is_named(path) or len(self._tails) == 1:
                    raise
                self._findings.note(f"Not following {error}")
                self._unrecognised.add(path)
                self._tails.pop(path).close()
        return fresh

    def save(self, excluding: dict[Tail | Pipe, pl.DataFrame]) -> None:
        """Save the bookmark of each log not in `excluding`, and forget the logs that finished."""
        for path, tail in list(self._tails.items()):
            if tail not in excluding:
                tail.save()
                if tail.finished:
                    del self._tails[path]

    def close(self) -> None:
        for tail in self._tails.values():
            tail.close()

    def _scan(self) -> None:
        self._scanned_at = time.monotonic()
        found = dict.fromkeys(path for pattern in self._patterns for path in expand(pattern))
        live = [path for path in found if not self._is_rotated(path, found)]
        if len(live) < len(found):
            self._findings.note("Rotated files are not followed; feed them without --follow.")
        if new := [path for path in live if path not in self._tails.keys() | self._unrecognised]:
            nodes = nodes_of_files(live)
            for path in new:
                source = Source(path, nodes[path], self._is_named(path))
                self._tails[path] = Tail(
                    path, source, self._settings, self._findings, self._bookmarks
                )

    def _is_rotated(self, path: Path, found: dict[Path, None]) -> bool:
        live = live_name(path)
        if live != path and (live in found or live in self._tails):
            return True
        return is_archived(path) and not self._is_named(path)

    def _is_named(self, path: Path) -> bool:
        return path in map(Path, self._patterns)

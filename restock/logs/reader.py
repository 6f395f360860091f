"""Logs read from start to end."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import polars as pl

from restock.config import LogSettings
from restock.errors import InputError
from restock.logs import parquet
from restock.logs.binding import UnknownFormat
from restock.logs.findings import CUT_OFF, NOT_A_LOG, Findings
from restock.logs.layouts import Part
from restock.logs.log import Census, Log
from restock.logs.parser import Parser
from restock.logs.sources import Source, find_sources
from restock.logs.spool import Spool
from restock.logs.text import blocks
from restock.logs.unpacking import CutOff, peek, unpacked
from restock.model.inference import MAX_NODES

RUN_ROWS = 1_000_000
RUN_BYTES = 2**27
"""A run is sorted in memory."""
PATIENCE_LINES = 200_000
"""How many unreadable lines it takes to give up before the end."""


def read_logs(
    paths: Iterable[Path | str] | Path | str,
    settings: LogSettings | None = None,
    progress: Callable[[int], None] = lambda lines: None,
) -> Log:
    """Read files, folders, globs or `-` as one log, in any of the formats that restock knows.

    The requests wait in a temporary file until the log is closed. `progress` is told the number of
    lines so far. Input that is missing or mostly unreadable raises `InputError`.
    """
    sources = find_sources([paths] if isinstance(paths, str | os.PathLike) else paths)
    reading = _Reading(settings or LogSettings(), progress)
    census = Census()
    with ExitStack() as on_failure:
        spool = Spool()
        on_failure.callback(spool.close)
        for run in _runs(reading.requests(sources)):
            census.count(run)
            spool.add(run)
        on_failure.pop_all()
    log = census.log(
        ", ".join(reading.formats), lambda: map(census.sizes.fill, spool.frames()), spool.close
    )
    log.skipped = dict(reading.findings.skipped.most_common())
    log.examples = reading.findings.examples
    log.notes[:0] = reading.findings.notes
    if log.end is not None and log.end < 10**8:
        log.notes.append(
            "Times are small numbers, taken as seconds from any start (if they are a spreadsheet's "
            "day numbers, save them as dates)."
        )
    return log


def _runs(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    run: list[pl.DataFrame] = []
    rows = size = 0
    for frame in frames:
        run.append(frame)
        rows, size = rows + len(frame), size + int(frame.estimated_size())
        if rows >= RUN_ROWS or size >= RUN_BYTES:
            yield pl.concat(run)
            run, rows, size = [], 0, 0
    if run:
        yield pl.concat(run)


def _split_ahead(blocks: Iterable[bytes], parser: Parser) -> Iterator[Part]:
    """Split each block in a second thread, while the caller interprets the one before."""
    splits: deque[Future[list[Part]]] = deque()
    cut_off = False
    with ThreadPoolExecutor(1) as worker:
        try:
            for block in blocks:
                splits.append(worker.submit(parser.split, block))
                if len(splits) > 2:
                    yield from splits.popleft().result()
        except CutOff:
            cut_off = True
        while splits:
            yield from splits.popleft().result()
    if cut_off:
        raise CutOff


class _Reading:
    def __init__(self, settings: LogSettings, progress: Callable[[int], None]) -> None:
        self.findings = Findings()
        self.formats: dict[str, None] = {}
        self._settings = settings
        self._progress = progress
        self._requests = 0
        self._nodes: set[str] = set()

    def requests(self, sources: list[Source]) -> Iterator[pl.DataFrame]:
        strangers: list[UnknownFormat] = []
        for source in sources:
            parser = Parser(source, self._settings, self.findings)
            try:
                for frame in self._file(source, parser):
                    self._admit(frame, source)
                    yield frame
            except UnknownFormat as error:
                if source.named or parser.formats:
                    raise
                strangers.append(error)
                cause = str(error).removeprefix(f"{source.name}: ")
                self.findings.skip(NOT_A_LOG, source.name, 1, cause, max(parser.lines, 1))
            self.formats |= parser.formats
        if not self.formats:
            empty = InputError(f"{sources[0].name}: is empty")
            raise strangers[0] if strangers else empty
        self.findings.refuse_if_unreadable(self._requests)

    def _file(self, source: Source, parser: Parser) -> Iterator[pl.DataFrame]:
        head, chunks = peek(unpacked(source))
        if head.startswith(parquet.MAGIC):
            yield from parquet.parquet_requests(chunks, parser)
            return
        try:
            for part in _split_ahead(blocks(chunks), parser):
                yield parser.interpret(*part)
        except CutOff:
            if not parser.lines and source.named:
                raise InputError(f"{source.name}: is cut off before its first line ends") from None
            cause = "the compressed data stops here"
            self.findings.skip(CUT_OFF, source.name, parser.lines + 1, cause)

    def _admit(self, frame: pl.DataFrame, source: Source) -> None:
        self._requests += len(frame)
        self._progress(self._requests + self.findings.skipped.total())
        self._nodes.update(frame["node"].unique().head(MAX_NODES + 1))
        if len(self._nodes) > MAX_NODES:
            raise InputError(
                f"{source.name}: more than the limit of {MAX_NODES:,} nodes; "
                "name the site's column with --field node=COLUMN, or use --node"
            )
        self.findings.refuse_if_unreadable(self._requests, at_least=PATIENCE_LINES, share=0.9)

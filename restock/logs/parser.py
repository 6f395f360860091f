"""One file's content, a block at a time, divided into fields."""

import polars as pl

from restock.config import LogSettings
from restock.logs import syslog
from restock.logs.binding import Binder
from restock.logs.detection import SAMPLE_LINES, detect
from restock.logs.findings import Findings
from restock.logs.formats import Format
from restock.logs.layouts import Layout, Part
from restock.logs.sources import Source
from restock.logs.text import MAX_LINE_BYTES, LineTooLong, as_utf8

_BLANK = r'^[\s,;|"\x1a]*$'
_UNTIDY = rf"{_BLANK}|^[ \r]"


class Parser:
    def __init__(self, source: Source, settings: LogSettings, findings: Findings) -> None:
        self.lines = 0
        """How many lines it has been given."""
        self.formats: dict[str, None] = {}
        """The names of the formats that it has met, in order."""
        self.binder = Binder(source.name, settings, findings.note)
        self.name = source.name
        self._findings = findings
        self._node = source.node
        self._layout: Layout | None = None
        self._behind_syslog = False

    @property
    def header(self) -> str | None:
        """The line to give a new parser before it goes on from here."""
        return self._layout.header if self._layout else None

    def split(self, block: bytes) -> list[Part]:
        """The fields of whole lines of text."""
        lines = self._lines(block)
        if lines.is_empty():
            return []
        if self._layout is None:
            self._layout = detect(lines, self.binder)
        return [self.labelled(*part) for part in self._layout.split(lines)]

    def labelled(self, format: Format, rows: pl.DataFrame) -> Part:
        """With the file that they came from, so that they can be mixed with other files' rows."""
        self.formats[format.name] = None
        return format, rows.with_columns(file=pl.lit(self.name), file_node=pl.lit(self._node))

    def _lines(self, block: bytes) -> pl.DataFrame:
        """The lines that are not blank, numbered, and without a syslog prefix."""
        block, latin = as_utf8(block)
        if latin:
            self._findings.note("Bytes that are not UTF-8 were read as Latin-1 (Windows-1252).")
        if not block:
            return pl.DataFrame()
        if block.startswith(b"x"):  # polars would take `x^` for the start of compressed data
            block = b" " + block
        lines = pl.read_lines(block, name="text", row_index_name="line")
        lines = lines.with_columns(pl.col("line").cast(pl.Int64) + self.lines + 1)
        self.lines += len(lines)
        text = pl.col("text")
        if len(long := lines.filter(text.str.len_bytes() > MAX_LINE_BYTES)):
            raise LineTooLong(self.name, long["line"][0])
        lines = lines.with_columns(ended=(pl.col("line") < self.lines) | block.endswith(b"\n"))
        if lines["text"].str.contains(_UNTIDY).any() or lines["text"].str.contains(r"[ \r]$").any():
            lines = lines.with_columns(text.str.strip_chars(" \r")).filter(
                ~text.str.contains(_BLANK)
            )
        # Looking at every block also finds a prefix that starts after a header.
        self._behind_syslog |= syslog.has_prefix(lines["text"].head(SAMPLE_LINES))
        if self._behind_syslog and not lines.is_empty():
            lines = syslog.without_prefix(lines).filter(text != "")
            self.binder.sender = self.binder.sender or str(lines["sender"].max() or "")
        return lines

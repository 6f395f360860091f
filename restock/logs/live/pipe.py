"""This module reads a log from standard input as its lines arrive."""

import os
import select
import sys

from restock.logs.files.text import MAX_LINE_BYTES, LineTooLong
from restock.logs.parsing.parser import Parser
from restock.logs.parsing.splitters import Part


class Pipe:
    """A pipe follows standard input, with the same methods as a `Tail` has for a file.

    It saves no bookmark, because standard input cannot be read again after a restart.
    """

    def __init__(self, parser: Parser) -> None:
        self.finished = False
        self._parser = parser
        self._held = b""

    def read(self) -> list[Part] | None:
        descriptor = sys.stdin.fileno()
        while (
            not self.finished
            and len(self._held) <= MAX_LINE_BYTES
            and select.select([descriptor], [], [], 0.01)[0]
        ):
            chunk = os.read(descriptor, MAX_LINE_BYTES)
            self._held += chunk
            self.finished = not chunk
            # A short read means that there is no backlog, so the lines are returned at once.
            if len(chunk) < 4096:
                break
        whole = len(self._held) if self.finished else self._held.rfind(b"\n") + 1
        if not whole and len(self._held) > MAX_LINE_BYTES:
            raise LineTooLong(self._parser.name, self._parser.lines + 1)
        block, self._held = self._held[:whole], self._held[whole:]
        return self._parser.split(block) if block else None

    def save(self) -> None:
        pass

    def close(self) -> None:
        pass

"""The checkpoint's file, and the one before it.

A file is a line with the format's version, a line with the SHA-256 of the rest, and a `State`.
"""

import math
import re
import time
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from restock.errors import InputError
from restock.service import logger
from restock.support.files import write_whole
from restock.support.serialization import State, decode, encode

VERSION = 2
INTERVAL_SECONDS = 10
STANDBY_SECONDS = 300
_SHARE_OF_TIME = 0.05
"""A checkpoint that is slow to write is written less often."""
_HEADER = re.compile(rb"restock checkpoint (\d{1,9})\n")


class Loaded(NamedTuple):
    """The outcome of loading a checkpoint."""

    state: State | None
    damaged: list[str]
    """What is wrong with each file that was passed over."""


class Checkpoints:
    """The latest checkpoint and the one before it, as files in the state folder.

    A new one is due every `INTERVAL_SECONDS`, or every `window` seconds if that is shorter.
    """

    def __init__(self, folder: Path, window: float = math.inf) -> None:
        self._interval = min(INTERVAL_SECONDS, window)
        self.file, self._previous = folder / "checkpoint", folder / "checkpoint.previous"
        self.failure: str | None = None
        """Why the last one could not be written."""
        self._next = -math.inf
        self._sound = True
        """Whether `file` is fit to become the previous one."""

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next

    @property
    def neglected(self) -> bool:
        """Whether a standby should write one. A leader that shares the folder keeps it fresh."""
        try:
            return time.time() - self.file.stat().st_mtime >= STANDBY_SECONDS
        except OSError:
            return True

    def load(self) -> Loaded:
        """Load the latest undamaged checkpoint, changing no file.

        Raises `InputError` if a newer restock wrote it.
        """
        damaged: list[str] = []
        for file in self.file, self._previous:
            try:
                return Loaded(_unpacked(file), damaged)
            except FileNotFoundError:
                continue
            except (OSError, ValueError) as error:
                damaged.append(f"{file}: {getattr(error, 'strerror', error)}")
                self._sound &= file != self.file
        return Loaded(None, damaged)

    def save(self, state: Callable[[], State]) -> None:
        """Write a checkpoint. If that fails, the earlier files stay and `failure` says why."""
        began = time.monotonic()
        body = encode(state())
        header = f"restock checkpoint {VERSION}\n{sha256(body).hexdigest()}\n".encode()
        try:
            write_whole(self.file, header + body, self._previous if self._sound else None)
        except OSError as error:
            if self.failure is None:
                logger.warn("checkpoint not written", file=str(self.file), cause=error.strerror)
            self.failure = f"{self.file}: {error.strerror}"
        else:
            if self.failure is not None:
                logger.info("checkpoint written again")
            self.failure, self._sound = None, True
        self._next = began + max(self._interval, (time.monotonic() - began) / _SHARE_OF_TIME)


def _unpacked(file: Path) -> State:
    content = file.read_bytes()
    if not (header := _HEADER.match(content)):
        raise ValueError("it is not a checkpoint")
    if int(header[1]) > VERSION:
        raise InputError(
            f"{file} was written by a newer restock (format {int(header[1])}); "
            "upgrade this one, or give it another state_dir"
        )
    checksum, _, body = content[header.end() :].partition(b"\n")
    if int(header[1]) < 1 or checksum != sha256(body).hexdigest().encode():
        raise ValueError("its checksum is wrong")
    return decode(body)

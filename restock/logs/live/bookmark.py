"""How far a live log has been sent, kept on disk."""

import os
from hashlib import sha256
from pathlib import Path

import msgspec

from restock.errors import InputError
from restock.support.files import write_whole

VERSION = 1
MARK_BYTES = 1024


class Position(msgspec.Struct, frozen=True):
    """A place in a file. It is recognised by content, because rotation changes all else."""

    offset: int = 0
    mark: str = ""
    """A hash of the file's first bytes and of those just before the offset."""
    lines: int = 0
    header: str | None = None
    inode: int = 0
    modified_ns: int = 0

    def is_in(self, descriptor: int) -> bool:
        return not self.offset or mark_of(descriptor, self.offset) == self.mark


class Bookmark(msgspec.Struct, frozen=True):
    version: int
    positions: list[Position] = []
    """In the live file, and in rotated ones that are still being read."""
    modified_ns: int = 0
    """A rotated file that changed after this, and holds none of the positions, was never read."""
    header: str | None = None
    """The latest, for a writer that does not repeat it after rotation."""


def mark_of(descriptor: int, offset: int) -> str:
    length = min(offset, MARK_BYTES)
    ends = os.pread(descriptor, length, 0) + os.pread(descriptor, length, offset - length)
    return sha256(ends).hexdigest()


def bookmark_file(folder: Path, log: Path) -> Path:
    """One for each log, so that several feeders can share a folder."""
    return folder / f"{sha256(os.fsencode(log.absolute())).hexdigest()[:16]}.json"


def load(file: Path) -> Bookmark | None:
    try:
        bookmark = msgspec.json.decode(file.read_bytes(), type=Bookmark)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; check state_dir") from None
    except ValueError:
        raise InputError(f"{file}: is damaged; delete it to send that log from its start") from None
    if bookmark.version > VERSION:
        raise InputError(f"{file}: was written by a later version of restock; upgrade")
    return bookmark


def save(file: Path, bookmark: Bookmark) -> None:
    try:
        write_whole(file, msgspec.json.encode(bookmark))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; check state_dir") from None

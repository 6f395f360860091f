"""This module finds and opens the older files that log rotation leaves beside a live log."""

import re
import tempfile
from collections.abc import Collection
from contextlib import suppress
from os import stat_result
from pathlib import Path
from typing import IO

from restock.errors import InputError
from restock.logs.files.sources import Source
from restock.logs.files.unpacking import CutOff, is_compressed, unpacked

_COMPRESSED = r"\.(?:gz|zst|bz2|xz)"
_ENDING = re.compile(
    rf"(?:\.[0-9]+|[._-][0-9]{{4}}-?[0-9]{{2}}-?[0-9]{{2}}[\w-]*|\.old)?(?:{_COMPRESSED})?$"
)


def live_name(path: Path) -> Path:
    """Return the path of the live log that a rotated file came from.

    For example, `access.log.1` and `access.log-20240116.gz` both give `access.log`.
    """
    return path.with_name(_ENDING.sub("", path.name, count=1) or path.name)


def is_archived(path: Path) -> bool:
    return re.search(f"{_COMPRESSED}$", path.name) is not None


def rotated_files(live: Path, inodes: Collection[int] = ()) -> dict[Path, stat_result]:
    """Return the rotated files in the live file's folder, oldest first, each with its status.

    A file counts if its name is a rotation of the live file's name, or if its inode is in `inodes`.
    """
    found = {}
    with suppress(OSError):
        for path in live.parent.iterdir():
            with suppress(FileNotFoundError):
                if path != live and (live_name(path) == live or path.lstat().st_ino in inodes):
                    found[path] = path.stat()
    return dict(sorted(found.items(), key=lambda item: item[1].st_mtime_ns))


def open_rotated(path: Path) -> IO[bytes] | None:
    """Open a rotated file, or a decompressed copy of it if it is compressed.

    The result is None if the file is gone or cannot be decompressed, as when it is still being
    compressed.
    """
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return None
    if not is_compressed(file.read(16)):
        return file
    file.close()
    copy = tempfile.TemporaryFile(prefix="restock-")  # noqa: SIM115
    try:
        copy.writelines(unpacked(Source(path, "", named=False)))
        copy.flush()
    except (CutOff, InputError):
        copy.close()
        return None
    return copy

"""Writing the files that must survive a crash."""

import os
from contextlib import suppress
from pathlib import Path


def write_whole(file: Path, content: bytes, previous: Path | None = None) -> None:
    """Replace a file so that a crash or a full disk leaves either the old content or the new.

    If `previous` is given, the old file is moved there first. A crash just then leaves the old
    content only at `previous`.
    """
    draft = file.with_suffix(".new")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as out:
            out.write(content)
            out.flush()
            os.fsync(out.fileno())
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    if previous is not None:
        with suppress(FileNotFoundError):
            file.replace(previous)
    draft.replace(file)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # without this, a power cut may undo the renaming
    finally:
        os.close(folder)

"""Writing the small files that must survive a crash."""

import os
from pathlib import Path


def write_whole(file: Path, content: bytes) -> None:
    """A crash leaves the old file or the new one."""
    draft = file.with_suffix(".new")
    file.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("wb") as out:
        out.write(content)
        out.flush()
        os.fsync(out.fileno())
    draft.replace(file)

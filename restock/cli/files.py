"""This module checks and writes the output files that a command's flags name."""

import os
from collections.abc import Sequence
from pathlib import Path

from restock.errors import InputError


def check_writable(flag: str, file: Path | None, logs: Sequence[str] = ()) -> None:
    """Raise `InputError` if the file cannot be written, or is one of the logs being read.

    Commands call this first, so that they fail before a long replay and not after it.
    """
    if file is None:
        return
    if file.is_dir() or not file.parent.is_dir():
        cause = "it is a folder" if file.is_dir() else f"there is no folder {file.parent}"
        raise InputError(f"{flag} {file}: {cause}")
    if not os.access(file if file.exists() else file.parent, os.W_OK):
        raise InputError(f"{flag} {file}: permission denied; choose another place")
    if file.resolve() in {Path(log).resolve() for log in logs}:
        raise InputError(f"{flag} {file}: that is one of the logs; choose another name")


def write(flag: str, file: Path, text: str) -> None:
    try:
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{flag} {file}: {error.strerror}") from None

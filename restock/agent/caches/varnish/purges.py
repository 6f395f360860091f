"""Marks for the operator's own purges and bans, which tell the VCL to ask no peer for a while."""

import time
from collections.abc import Iterable
from pathlib import Path

from restock.model.traffic.keys import number_of

EVERYTHING = "all"


class PurgeMarks:
    """A file for each purged key, named by its number, which stays for `window` seconds."""

    def __init__(self, folder: Path, window: float) -> None:
        self._folder, self._window = folder, window
        self._marked: dict[str, float] | None = None
        """By name, when each was last marked, oldest first."""

    def mark(self, keys: Iterable[str]) -> None:
        marked = self._known()
        for key in keys:
            name = key if key == EVERYTHING else str(number_of(key))
            (self._folder / name).touch()
            marked.pop(name, None)
            marked[name] = time.time()

    def covers_everything(self) -> bool:
        return EVERYTHING in self._known()

    def expire(self) -> None:
        marked, oldest = self._known(), time.time() - self._window
        while marked and marked[name := next(iter(marked))] < oldest:
            (self._folder / name).unlink(missing_ok=True)
            del marked[name]

    def _known(self) -> dict[str, float]:
        if self._marked is None:
            self._folder.mkdir(parents=True, exist_ok=True)
            files = sorted((file.stat().st_mtime, file.name) for file in self._folder.iterdir())
            self._marked = {name: marked_at for marked_at, name in files}
        return self._marked

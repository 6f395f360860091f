"""How busy the machine's processors and the cache's disk are, from Linux's counters."""

import os
import time
from contextlib import suppress
from pathlib import Path


class Usage:
    """A meter of how busy the processors and the cache's disk are."""

    def __init__(self, folder: Path, root: Path = Path("/")) -> None:
        self._folder, self._root = folder, root
        self._last = self._counters()

    def since_last(self) -> tuple[float, float]:
        """The shares of the time that the processors and the disk were busy, or 0 if unknown."""
        before, self._last = self._last, self._counters()
        busy, ticks, disk_ms, ms = (new - old for new, old in zip(self._last, before, strict=True))
        return _share(busy, ticks), _share(disk_ms, ms)

    def _counters(self) -> tuple[float, float, float, float]:
        busy = ticks = disk_ms = 0
        with suppress(OSError, ValueError, IndexError):
            spent = [*map(int, (self._root / "proc/stat").read_text().split()[1:9])]
            ticks, busy = sum(spent), sum(spent) - spent[3] - spent[4]  # less idle and waiting
        with suppress(OSError, ValueError, IndexError):
            device = self._folder.stat().st_dev
            file = self._root / f"sys/dev/block/{os.major(device)}:{os.minor(device)}/stat"
            disk_ms = int(file.read_text().split()[9])
        return busy, ticks, disk_ms, 1000 * time.monotonic()


def _share(part: float, whole: float) -> float:
    return round(min(max(part / whole, 0), 1), 2) if whole > 0 else 0

"""nginx, with its Lua and cache-purge modules."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from restock.agent.caches.access import LogFile
from restock.agent.caches.base import CacheError, Served
from restock.agent.caches.server import Server
from restock.agent.site import Site

_HEAD_BYTES = 10_000
"""A cache file's key ends within this much of its start."""


class Nginx(Server):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._log = LogFile(site.folder / "access.log")

    def config(self, whole: bool) -> str:
        return self._render("nginx.conf.j2" if whole else "nginx-http.conf.j2", whole)

    def served(self) -> list[Served]:
        return self._log.served()

    def purge(self, keys: Collection[str]) -> None:
        """nginx removes one variant and cannot list the rest, so its files are searched."""
        self.evict(keys)
        wanted = {key.encode() for key in keys}
        for folder, _, names in os.walk(self._site.folder / "cache", onerror=_refuse):
            for path in (Path(folder, name) for name in names):
                try:
                    with suppress(FileNotFoundError), path.open("rb", buffering=0) as file:
                        head = file.read(_HEAD_BYTES)
                        if head.partition(b"\nKEY: ")[2].partition(b"\n")[0] in wanted:
                            path.unlink()
                except OSError as error:
                    _refuse(error)

    def close(self) -> None:
        self._log.close()


def _refuse(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise CacheError(f"{error.filename}: {error.strerror}; run the agent as nginx's user")

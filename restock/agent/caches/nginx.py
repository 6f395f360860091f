"""nginx, with its Lua and cache-purge modules."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qsl

from restock.agent.caches.access import LogFile
from restock.agent.caches.base import CacheError, Served
from restock.agent.caches.server import Server
from restock.agent.caches.templates import render
from restock.agent.site import Site

_HEAD_BYTES = 10_000
"""A cache file's key ends within this much of its start."""
_HEADER = re.compile(
    r"(?!host:|connection:|content-length:|transfer-encoding:|expect:|range:|if-|x-restock-)"
    r"[a-z0-9-]+:[\t -~\x80-\xff]*"
)


class Nginx(Server):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._log = LogFile(site.access_log)

    def config(self, whole: bool) -> str:
        return render("nginx.conf.j2" if whole else "nginx-http.conf.j2", self._site, whole)

    def purge(self, keys: Collection[str]) -> bool:
        """nginx removes one variant and cannot list the rest, so its files are searched. That also
        finds those that are still being written.
        """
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
        return True

    def close(self) -> None:
        self._log.close()

    def _logged(self) -> list[Served]:
        return self._log.served()

    def _requests_for(self, key: str) -> list[dict[str, str]]:
        """A variant's name is the headers that chose it. The oldest leads nginx to the others."""
        return [_headers_in(variant) for variant in reversed(self._variants.of(key))] or [{}]


def _headers_in(variant: str) -> dict[str, str]:
    """Their values are strangers'."""
    headers = parse_qsl(variant.removeprefix("?"), keep_blank_values=True, encoding="latin-1")
    return {name: value for name, value in headers if _HEADER.fullmatch(f"{name}:{value}")}


def _refuse(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise CacheError(f"{error.filename}: {error.strerror}; run the agent as nginx's user")

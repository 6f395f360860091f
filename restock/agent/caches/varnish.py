"""Varnish, with only the modules that come with it."""

import os
import subprocess
import time
from collections.abc import Collection

from restock.agent.caches.access import READ_BYTES, Lines
from restock.agent.caches.base import CacheError, Served
from restock.agent.caches.server import Server
from restock.agent.caches.templates import render
from restock.agent.site import Site
from restock.errors import InputError

_AWAIT_SECONDS = 1
_FORMAT = (
    '{"time":"%{VSL:Timestamp:Resp[1]}x","role":"%{VSL:ReqStart[3]}x","key":"%{VCL_Log:key}x",'
    '"status":"%s","cache":"%{Varnish:handling}x","sent":"%b","length":"%{Content-Length}o",'
    '"range":"%{Content-Range}o","ttl":"%{VCL_Log:ttl}x","source":"%{VCL_Log:source}x",'
    '"wait":"%{Varnish:time_firstbyte}x","variant":"%{VCL_Log:variant}x"}'
)


class Varnish(Server):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._logger: subprocess.Popen[bytes] | None = None
        self._restart_at = 0.0
        self._lines = Lines()

    def config(self, whole: bool) -> str:
        if self._site.agent.origin.startswith("https:"):
            raise InputError("agent.origin: Varnish speaks no TLS; give an http:// origin")
        return render("varnish.vcl.j2", self._site, whole)

    def _logged(self) -> list[Served]:
        if self._logger is None or self._logger.poll() is not None:
            if time.monotonic() < self._restart_at:
                return []
            self._start_logger()
        assert self._logger is not None and self._logger.stdout is not None
        return self._lines.take(self._logger.stdout.read(READ_BYTES) or b"")

    def purge(self, keys: Collection[str]) -> bool:
        """Varnish passes over an object that it is buffering, so that is waited for."""
        self.evict(keys)
        try:
            with self._connection(_AWAIT_SECONDS) as connection:
                for key in keys:
                    self._ask(connection, "HEAD", "await", key)
        except CacheError:
            return False
        self.evict(keys)
        return True

    def close(self) -> None:
        if self._logger is not None:
            with self._logger:
                self._logger.kill()
            self._logger = None

    def _expired(self, variant: str) -> bool:
        """Its name ends in the time at which Varnish drops it."""
        expiry = variant.rpartition(" ")[2]
        return not expiry.isdecimal() or int(expiry) < time.time()

    def _start_logger(self) -> None:
        self.close()
        self._restart_at, self._lines = time.monotonic() + 1, Lines()
        folder = str(self._site.folder / "varnish")
        command = ["varnishncsa", "-n", folder, "-t", "off", "-j", "-F", _FORMAT]
        try:
            self._logger = subprocess.Popen(command, stdout=subprocess.PIPE, pipesize=2**20)
        except OSError as error:
            raise InputError(f"varnishncsa: {error.strerror}; install Varnish") from None
        assert self._logger.stdout is not None
        os.set_blocking(self._logger.stdout.fileno(), False)

"""What nginx and Varnish share: routes as marker files, and a private listener for the rest."""

from abc import abstractmethod
from collections.abc import Collection
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPResponse

from restock.agent.caches.base import NO_OBJECT, Cache, CacheError, Served
from restock.agent.caches.markers import Markers
from restock.agent.caches.variants import Variants
from restock.agent.keys import host_and_target
from restock.agent.orders import Routes
from restock.agent.site import Site

_TIMEOUT_SECONDS = 10
_FILL_TIMEOUT_SECONDS = 150


class Server(Cache):
    def __init__(self, site: Site) -> None:
        self._site = site
        self._markers = Markers(site)
        self._variants = Variants(self._expired)
        self._routes: Routes | None = None

    def route(self, routes: Routes) -> None:
        self._markers.write(routes)
        self._routes = routes

    def route_changes(self, routes: Routes) -> tuple[int, int]:
        return self._markers.changes(routes)

    def served(self) -> list[Served]:
        return self._variants.counted(self._logged())

    def check(self) -> None:
        """Routes that the cache cannot see would be ignored in silence."""
        folder = self._site.markers
        if self._routes is not None and not folder.exists():
            self._markers.write(self._routes)
        with self._connection(_TIMEOUT_SECONDS) as connection:
            answer = self._ask(connection, "HEAD", "probe", NO_OBJECT)
        if self._routes is not None and answer.getheader("X-Restock-Routes") != "found":
            raise CacheError(
                f"the cache cannot read {folder}; let its workers read state_dir, "
                "or set agent.routes_dir to a folder that both see and load --print-config again"
            )

    def held(self, keys: Collection[str]) -> dict[str, int]:
        with self._connection(_TIMEOUT_SECONDS) as connection:
            sizes = {key: self._probe(connection, key, self._requests_for(key)) for key in keys}
        return {key: size for key, size in sizes.items() if size is not None}

    def fill(self, key: str) -> int | None:
        """A 200 does not prove that it was stored, so the worker that fetched it is probed."""
        with self._connection(_FILL_TIMEOUT_SECONDS) as connection:
            if (status := self._ask(connection, "GET", "fill", key).status) >= 500:
                raise CacheError(f"a fill was answered with {status}")
            return self._probe(connection, key, [{}])

    def evict(self, keys: Collection[str]) -> None:
        with self._connection(_TIMEOUT_SECONDS) as connection:
            for key in keys:
                for headers in self._requests_for(key):
                    self._ask(connection, "GET", "evict", key, headers)
                self._variants.forget(key)

    @abstractmethod
    def _logged(self) -> list[Served]: ...

    def _requests_for(self, key: str) -> list[dict[str, str]]:
        """The headers of as many requests as it takes to reach every variant."""
        return [{}]

    def _expired(self, variant: str) -> bool:
        """Whether the cache has freed this variant's space by itself."""
        return False

    def _probe(
        self, connection: HTTPConnection, key: str, requests: list[dict[str, str]]
    ) -> int | None:
        stored = None
        for headers in requests:
            answer = self._ask(connection, "HEAD", "probe", key, headers)
            if answer.status == 200:
                size = int(answer.getheader("Content-Length", "0"))
                stored = self._variants.note(key, answer.getheader("X-Restock-Variant", ""), size)
        return stored

    def _connection(self, timeout: float) -> "closing[HTTPConnection]":
        return closing(HTTPConnection("127.0.0.1", self._site.agent.private_port, timeout=timeout))

    def _ask(
        self,
        connection: HTTPConnection,
        method: str,
        action: str,
        key: str,
        headers: dict[str, str] | None = None,
    ) -> HTTPResponse:
        if (parts := host_and_target(key)) is None:
            raise ValueError(f"{key!r} is not a plain key")
        place = f"the cache's private listener at 127.0.0.1:{connection.port}"
        try:
            connection.putrequest(method, parts[1], skip_host=True, skip_accept_encoding=True)
            connection.putheader("Host", parts[0])
            connection.putheader("X-Restock-Do", action)
            for name, value in (headers or {}).items():
                connection.putheader(name, value)
            connection.endheaders()
            answer = connection.getresponse()
            while answer.read(2**18):
                pass
        except (OSError, HTTPException) as error:
            raise CacheError(f"{place} does not answer ({error}); start the cache") from None
        # A URL that the server refuses outright never reaches the configuration.
        refused = answer.status in (400, 414)
        if not refused and answer.getheader("X-Restock-Node") != self._site.node.tag:
            raise CacheError(f"{place} is not this node's; load the output of --print-config")
        return answer

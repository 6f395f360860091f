"""This module lets commands call the HTTP API of a running service."""

import http.client
import json
from typing import Any
from urllib.parse import quote, urlsplit

from restock.config import HttpSettings
from restock.config.addresses import join_address, split_address
from restock.errors import InputError


class Client:
    """A client calls a running service's HTTP API, and raises any failure as an `InputError`.

    It follows no redirect and uses no proxy, so the token is sent only to the service.
    """

    def __init__(self, settings: HttpSettings, url: str | None) -> None:
        if url is None:
            host, port = split_address(settings.listen)
            url = join_address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host), port)
        try:
            self._url = urlsplit(url if "://" in url else f"http://{url}")
            if self._url.scheme not in ("http", "https") or not self._url.hostname:
                raise ValueError
            self._address = self._url.hostname, self._url.port
        except ValueError:
            raise InputError("--url: expected one such as http://127.0.0.1:9464") from None
        self._token = settings.token
        self._etag: str | None = None

    def get(self, path: str) -> Any:
        return self.call("GET", path)

    def explain(self, key: str) -> Any:
        return self.get(f"explain?key={quote(key, safe='', errors='replace')}")

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Send a request to `/api/v1/PATH`, and return the decoded JSON answer.

        After this client has read the policy, its edits carry that policy's ETag. The service then
        refuses an edit if someone else has changed the policy in the meantime.
        """
        headers = {"Content-Type": "application/json"}
        if self._token is not None:
            headers["Authorization"] = f"Bearer {self._token.get_secret_value()}"
        if self._etag is not None and method != "GET":
            headers["If-Match"] = self._etag
        secure = self._url.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        place = f"{self._url.scheme}://{self._url.netloc.rpartition('@')[2]}"
        try:
            connection = connect(*self._address, timeout=40)
            content = None if body is None else json.dumps(body, default=str)
            connection.request(
                method, f"{self._url.path.rstrip('/')}/api/v1/{path}", content, headers
            )
            with connection.getresponse() as response:
                answer = json.load(response)
            connection.close()
        except OSError as error:
            raise InputError(
                f"{place}: {error.strerror or error}; start `restock run`, or give its --url"
            ) from None
        except (ValueError, http.client.HTTPException):
            raise InputError(f"{place} does not answer like restock; check --url") from None
        if response.status == 401:
            raise InputError(f"{place} wants its token; set RESTOCK_HTTP__TOKEN, or give -c FILE")
        if response.status >= 300:
            detail = answer.get("detail") if isinstance(answer, dict) else None
            raise InputError(str(detail or f"{place} answered {response.status}"))
        self._etag = response.getheader("ETag", self._etag)
        return answer

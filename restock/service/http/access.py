"""The rules on who may use the HTTP API.

- Without a token the service listens on loopback, and answers only to a loopback Host, so that a
  web page cannot reach it by pointing a name of its own at 127.0.0.1.
- A request that a page from another origin sent is refused, with or without a token.
- The metrics, the probes and the dashboard's script and style are open.
"""

import hmac
import ipaddress
from urllib.parse import urlsplit

from pydantic import SecretStr
from starlette.exceptions import HTTPException
from starlette.requests import Request

MAX_BODY_BYTES = 256 * 1024


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_sender(request: Request, token: SecretStr | None) -> None:
    host = request.headers.get("host", "")
    if token is None and not is_loopback(_split(f"//{host}")[1]):
        raise HTTPException(403, "with no http.token, the Host must be localhost or 127.0.0.1")
    origin = request.headers.get("origin")
    if origin is not None and (not host or _split(origin)[0] != host.lower()):
        raise HTTPException(403, "requests from other sites' pages are refused")


def has_token(request: Request, token: SecretStr | None) -> bool:
    if token is None:
        return True
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(), token.get_secret_value().encode())
    return matches and scheme.lower() == "bearer"


async def bounded_body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the body is over {MAX_BODY_BYTES} bytes")
    return body


def _split(url: str) -> tuple[str, str]:
    """The host with its port, and the host alone."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "", ""
    return parts.netloc.lower(), parts.hostname or ""

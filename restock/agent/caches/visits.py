"""How users arrive at each host, so that the agent's own requests can arrive in the same way.

A key names no scheme or port. Yet the operator's rules and the origin may answer differently for
`https`, for a `Host` with a port, and for the `X-Forwarded-Proto` of a TLS terminator in front.
nginx also keeps a variant for each `Accept-Encoding`, and a fill should bring the usual one.
"""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path

import msgspec

from restock.agent.caches.base import Served
from restock.support.files import write_whole

_MOST_HOSTS = 10_000
_MOST_WAYS = 6
_MOST_COUNTED = 1000
_SAMPLE = 4
"""The requests that are counted in each of the agent's steps."""
_ANY_HOST = ""
_VIA = re.compile(
    r"(https?) ([\w.\[\]:-]+?)?(:[0-9]{1,5})?(?: (https?|))?(?: ([\w ,;=.*-]{0,60}))?", re.ASCII
)


class Visits:
    """Counts, by host, of each way to arrive: a scheme, port, forwarded protocol and encoding."""

    def __init__(self, file: Path) -> None:
        self._file, self._unsaved = file, False
        self._ways: dict[str, Counter[str]] = {}
        with suppress(OSError, ValueError):
            saved = msgspec.json.decode(file.read_bytes(), type=dict[str, dict[str, int]])
            self._ways = {host: Counter(ways) for host, ways in saved.items()}

    def count(self, served: list[Served]) -> None:
        for each in islice((each for each in served if each.via), _SAMPLE):
            if (way := way_of(each.via)) is not None:
                self._count(each.key.partition("/")[0], way)
                self._count(_ANY_HOST, way)

    def headers(self, key: str) -> list[dict[str, str]]:
        """For each way that users come to this key's host, the commonest first. May run on another
        thread."""
        ways = dict(self._ways.get(key.partition("/")[0]) or self._ways.get(_ANY_HOST) or {})
        return [headers_for(key, way) for way in sorted(ways, key=lambda way: -ways[way])] or [{}]

    def save(self) -> None:
        """Only when the commonest way has changed or a new one has appeared."""
        if self._unsaved:
            with suppress(OSError):
                write_whole(self._file, msgspec.json.encode(self._ways))
                self._unsaved = False

    def _count(self, host: str, way: str) -> None:
        if host not in self._ways and len(self._ways) >= _MOST_HOSTS:
            return
        ways = self._ways.setdefault(host, Counter())
        if way not in ways and len(ways) >= _MOST_WAYS:
            del ways[min(ways, key=ways.__getitem__)]
        self._unsaved |= way not in ways or sum(n == ways[way] for n in ways.values()) > 1
        ways[way] += 1
        if ways[way] > _MOST_COUNTED:  # so that a change of habits shows soon
            self._ways[host] = Counter({each: count // 2 for each, count in ways.items()})


def way_of(via: str) -> str | None:
    """None unless it is ordinary, since users write these headers."""
    match = _VIA.fullmatch(via)
    return f"{match[1]} {match[3] or ''} {match[4] or ''} {match[5] or ''}" if match else None


def headers_for(key: str, way: str) -> dict[str, str]:
    scheme, port, forwarded, encoding = way.split(" ", 3)
    headers = {
        "Host": key.partition("/")[0] + port,
        "X-Restock-Scheme": scheme,
        "X-Forwarded-Proto": forwarded,
        "Accept-Encoding": encoding,
    }
    return {name: value for name, value in headers.items() if value}

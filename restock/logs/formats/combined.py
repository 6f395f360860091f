"""This format is the common or combined log of nginx, Apache and varnishncsa.

A line may have extra fields. A virtual host and a cache status are read from them, if present.
"""

import polars as pl

from restock.logs.formats.format import Format

_QUOTED = r'(?:[^"\\]|\\.)*'
_PATTERN = (
    rf'\[(?P<time>[0-9]+[/.-][^\[\]]+)\][^"]* "(?P<request>{_QUOTED})" +(?P<status>[0-9]+) +'
    r"(?P<bytes>[0-9]+|-)(?:[ \t]|$)"
)
_QUICK_PATTERN = (
    r'^[^\[]*\[(?P<time>[0-9]+[/.-][^\[\]]+)\] "(?P<request>[^"\\]*)" (?P<status>[0-9]+) '
    r"(?P<bytes>[0-9]+|-)(?: |$)"
)
_USERS_TEXT = rf'"{_QUOTED}" +[0-9]+ +[0-9-]+(?: "{_QUOTED}" "{_QUOTED}")?'
"""Matches the request, referrer and user agent. Clients write those, so a word like HIT in them is
not a cache status.
"""
_CACHE_STATUS = (
    r'[ \t"=:]((?:TCP_[A-Z_]+|HIT|MISS|EXPIRED|STALE|UPDATING|REVALIDATED|BYPASS|PASS'
    r'|hit|miss|hitmiss|hitpass|pass|pipe))(?:[ \t":]|$)'
)
_VIRTUAL_HOST = (
    r"^((?:[0-9A-Za-z_-]+\.)*[A-Za-z][0-9A-Za-z-]*(?::[0-9]+)?) "
    r"[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+ [^ ]+ [^ ]+ \["
)
"""Matches a host name before the client's address. An IP address is not accepted as the host,
because it could be a client's.
"""


def _extras(lines: pl.Series) -> dict[str, pl.Series]:
    found = {}
    if lines.str.contains(_VIRTUAL_HOST).any():
        found["host"] = lines.str.extract(_VIRTUAL_HOST)
    if lines.str.contains(_CACHE_STATUS).any():
        found["hit"] = lines.str.replace(_USERS_TEXT, " ").str.extract(_CACHE_STATUS)
    return found


COMBINED = Format(
    "combined",
    aliases=("common", "nginx", "apache", "varnishncsa", "varnish"),
    pattern=_PATTERN,
    quick_pattern=_QUICK_PATTERN,
    extras=_extras,
)

"""HAProxy's `option httplog`. It marks its cache's hits but not the misses, so neither is read."""

from restock.logs.formats.format import Format

HAPROXY = Format(
    "haproxy",
    pattern=(
        r"\[(?P<time>[0-9][^\[\]]+)\] [^ ]+ [^ /]+/[^ ]+ [0-9/+-]+ (?P<status>-?[0-9]+) "
        # Captured headers have their quotes escaped. A long request loses its closing quote.
        r'\+?(?P<bytes>[0-9]+) [^"]*"(?P<request>[^"]*)'
    ),
)

"""This format is HAProxy's `option httplog`.

HAProxy marks its cache's hits but not its misses, so no cache status is read.
"""

from restock.logs.formats.format import Format

HAPROXY = Format(
    "haproxy",
    pattern=(
        r"\[(?P<time>[0-9][^\[\]]+)\] [^ ]+ [^ /]+/[^ ]+ [0-9/+-]+ (?P<status>-?[0-9]+) "
        # Captured headers have their quotes escaped. A long request loses its closing quote.
        r'\+?(?P<bytes>[0-9]+) [^"]*"(?P<request>[^"]*)'
    ),
)

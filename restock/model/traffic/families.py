"""Key families: what a cache can tell about an object from the request alone.

A family is written as a pattern, such as `example.com/packages/*.tgz`. It holds the keys that start
with the text before the star and whose path has that extension, or has none if the pattern has
none. The start is empty, or the host, or the host and up to three directories. So a key is in up to
five families, each inside the one before.
"""

import re

LEVELS = 5
LONGEST_EXTENSION = 8
_EXTENSION = re.compile(rf"\.[A-Za-z0-9]{{1,{LONGEST_EXTENSION}}}\Z")


def families_of(key: str) -> list[str]:
    """The families that the key is in, the widest first. A family's own pattern gives it last."""
    path = key.partition("?")[0]
    extension = _EXTENSION.search(path, max(len(path) - LONGEST_EXTENSION - 1, 0))
    ending = f"*{extension[0]}" if extension else "*"
    families, start = [ending], ""
    for part in path.split("/", LEVELS - 1)[:-1]:
        start += f"{part}/"
        families.append(start + ending)
    return families

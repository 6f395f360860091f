"""What the objects of a class have in common, in an operator's words."""

from bisect import bisect

import numpy as np

from restock.config.units import format_duration, format_size
from restock.controller.classes.families import LONGEST_LIFETIME, Family

_SIZES = "tiny", "small", "medium", "large", "very large"
_SIZE_EDGES = 1e4, 3e5, 3e6, 5e7
_WAITS = (
    "asked for again within seconds",
    "asked for again within minutes",
    "asked for again within hours",
    "seldom asked for again",
)
_WAIT_EDGES = 60, 3600, 12 * 3600


def traits_in_words(families: list[Family]) -> str:
    """The typical size, wait between requests and lifetime of these families' objects."""
    if not families:
        return ""
    weights = [max(family.weight, 1e-9) for family in families]
    logs = np.log(np.maximum([family[3:] for family in families], 1))
    size, wait, lifetime = np.exp(np.average(logs, axis=0, weights=weights)).tolist()
    amount = "under 1kB" if size < 1000 else f"about {format_size(_rounded(size))}"
    words = [f"{_SIZES[bisect(_SIZE_EDGES, size)]} ({amount})", _WAITS[bisect(_WAIT_EDGES, wait)]]
    if lifetime < LONGEST_LIFETIME / 2:
        words.append(f"fresh for about {_roughly(lifetime)}")
    return ", ".join(words)


def _roughly(seconds: float) -> str:
    """The duration in whole units, so that an hour is `1h` and not `1.11h`."""
    unit = next((unit for unit in (86400, 3600, 60) if seconds >= 0.9 * unit), 1)
    count = round(seconds / unit)
    return format_duration(unit * (count if count < 15 else 5 * round(count / 5)))


def _rounded(value: float) -> int:
    """The value to one significant figure."""
    return int(float(f"{value:.0e}"))

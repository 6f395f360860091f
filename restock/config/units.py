"""This module parses and formats sizes, rates and durations with their units."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field

MAX_SIZE = 10**18

_BYTES = {
    **{f"{prefix}b": 1000**power for power, prefix in enumerate(["", *"kmgtp"])},
    **{f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgtp", start=1)},
    **{prefix: 1000**power for power, prefix in enumerate("kmgtp", start=1)},
}
_BYTES_PER_SECOND = {
    **{f"{unit}/s": scale for unit, scale in _BYTES.items()},
    **{
        f"{prefix}{bits}": 1000**power / 8
        for power, prefix in enumerate(["", *"kmgt"])
        for bits in ("bps", "bit/s", "bit")
    },
}
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*([a-z/]*)\s*")


def _quantity(given: object, units: dict[str, float], example: str) -> float:
    match = _QUANTITY.fullmatch(str(given).lower())
    if match is None or (match[2] and match[2] not in units):
        raise ValueError(f"{given!r} is not {example}")
    return float(match[1]) * units.get(match[2], 1)


def parse_size(given: object) -> int:
    """Parse a size into bytes. MB is 10^6 bytes and MiB is 2^20."""
    return round(_quantity(given, _BYTES, "a size such as 200MB or 1.5TiB"))


def parse_bandwidth(given: object) -> float:
    """Parse a rate into bytes a second. A plain size, such as 100MB, means that much a second."""
    if re.search(r"[kKMGT]b/s", str(given)):
        raise ValueError(f"{given!r} could be bits or bytes; write it like 10Gbps or 100MB/s")
    return _quantity(given, _BYTES | _BYTES_PER_SECOND, "a rate such as 10Gbps or 100MB/s")


def parse_duration(given: object) -> float:
    """Parse a duration into seconds."""
    return _quantity(given, _SECONDS, "a duration such as 30s, 15m, 6h or 2d")


def format_size(size: float) -> str:
    """Format bytes with three digits and a decimal unit, in a form that `parse_size` reads."""
    return _scaled(size, 1000, ("B", "kB", "MB", "GB", "TB", "PB"))


def format_binary_size(size: float) -> str:
    return _scaled(size, 1024, ("B", "KiB", "MiB", "GiB", "TiB", "PiB"))


def _scaled(size: float, step: int, units: tuple[str, ...]) -> str:
    for unit in units[:-1]:
        if size < 999.5:
            return f"{size:.3g}{unit}"
        size /= step
    return f"{size:.3g}{units[-1]}"


def format_duration(seconds: float) -> str:
    """Format seconds in the largest unit that fits, in a form that `parse_duration` reads."""
    unit = next((unit for unit in "dhm" if seconds >= _SECONDS[unit]), "s")
    return f"{seconds / _SECONDS[unit]:.3g}{unit}"


Size = Annotated[int, Field(ge=0, le=MAX_SIZE), BeforeValidator(parse_size)]
Bandwidth = Annotated[float, Field(gt=0), BeforeValidator(parse_bandwidth)]
Duration = Annotated[float, Field(ge=0), BeforeValidator(parse_duration)]
PositiveDuration = Annotated[float, Field(gt=0), BeforeValidator(parse_duration)]

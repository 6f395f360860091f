"""Pieces of the sentences that describe a fleet."""

from collections.abc import Sequence


def some(names: Sequence[str]) -> str:
    """A list that is short enough for a sentence."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(names[:5]) + more

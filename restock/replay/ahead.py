"""Stages of a replay side by side. Kernels and polars let go of the interpreter's lock."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_DEPTH = 2


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """The same items, none of which may be None. A second thread makes the next ones meanwhile."""
    source = iter(items)
    with ThreadPoolExecutor(1) as maker:
        coming = deque(maker.submit(next, source, None) for _ in range(_DEPTH))
        while (item := coming.popleft().result()) is not None:
            coming.append(maker.submit(next, source, None))
            yield item

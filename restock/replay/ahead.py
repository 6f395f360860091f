"""This module lets the stages of a replay run at the same time, in threads.

Threads help here because the compiled kernels and polars release Python's global interpreter lock.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_DEPTH = 2


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """Yield the same items, while a second thread computes the next ones.

    No item may be None, because None marks the end.
    """
    source = iter(items)
    with ThreadPoolExecutor(1) as maker:
        coming = deque(maker.submit(next, source, None) for _ in range(_DEPTH))
        while (item := coming.popleft().result()) is not None:
            coming.append(maker.submit(next, source, None))
            yield item

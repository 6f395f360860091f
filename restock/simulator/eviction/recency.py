"""A queue in order of use: a doubly linked list, oldest first."""

from typing import Any

from restock.support.arrays import Records
from restock.support.hash_index import NONE
from restock.support.kernels import inline


@inline
def add(copies: Records, queue: Any, row: int, cold: bool) -> None:
    before, after = (NONE, queue["first"]) if cold else (queue["last"], NONE)
    _link(copies, queue, before, row)
    _link(copies, queue, row, after)


@inline
def remove(copies: Records, queue: Any, row: int) -> None:
    _link(copies, queue, copies[row]["before"], copies[row]["after"])


@inline
def _link(copies: Records, queue: Any, before: int, after: int) -> None:
    if before == NONE:
        queue["first"] = after
    else:
        copies[before]["after"] = after
    if after == NONE:
        queue["last"] = before
    else:
        copies[after]["before"] = before

"""A queue in order of the copies' `priority`, lowest first.

It is a pairing heap, in which `before` is a copy's parent or left sibling and `after` its right
sibling.
"""

from restock.support.arrays import Records
from restock.support.hash_index import NONE
from restock.support.kernels import inline


@inline
def add(copies: Records, root: int, row: int) -> int:
    """Add a copy to the heap with this root, and return the new root."""
    copies[row]["child"] = NONE
    return _meld(copies, root, row)


@inline
def remove(copies: Records, root: int, row: int) -> int:
    """Take a copy out of the heap with this root, and return the new root."""
    copy = copies[row]
    rest = root
    if row == rest:
        rest = NONE
    else:
        if copies[copy["before"]]["child"] == row:
            copies[copy["before"]]["child"] = copy["after"]
        else:
            copies[copy["before"]]["after"] = copy["after"]
        if copy["after"] != NONE:
            copies[copy["after"]]["before"] = copy["before"]
    return _meld(copies, rest, _meld_siblings(copies, copy["child"]))


@inline
def _meld(copies: Records, one: int, other: int) -> int:
    if one == NONE or other == NONE:
        return max(one, other)
    if copies[other]["priority"] < copies[one]["priority"]:
        one, other = other, one
    sibling = copies[one]["child"]
    copies[other]["before"] = one
    copies[other]["after"] = sibling
    if sibling != NONE:
        copies[sibling]["before"] = other
    copies[one]["child"] = other
    return one


@inline
def _meld_siblings(copies: Records, row: int) -> int:
    """Merge `row` and its right siblings into one heap, and return its root.

    They are merged in pairs from the left, and then the pairs are merged from the right.
    """
    pairs = NONE
    while row != NONE:
        second = copies[row]["after"]
        third = NONE if second == NONE else copies[second]["after"]
        pair = _meld(copies, row, second)
        copies[pair]["after"] = pairs
        pairs, row = pair, third
    root = NONE
    while pairs != NONE:
        following = copies[pairs]["after"]
        root = _meld(copies, root, pairs)
        pairs = following
    return root

"""Classes of content and their rules, which cover the objects that the plan does not name."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from restock.model.traffic.families import families_of
from restock.support.serialization import saved

MAX_CLASSES = 8


@saved("Rule")
class Rule(NamedTuple):
    """A rule says where the misses of one class go, and how its copies are ranked."""

    grouped: bool = True
    """Whether a user's miss goes first to the key's owner in the node's group."""
    reach_ms: float | None = None
    """If set, a miss then goes to the key's *home*: its owner among the nodes through which the
    origin is at most this much farther. With None it goes to the origin.
    """
    half_life: float = 2 * 86400.0
    """The seconds in which a count of requests fades to half, under the `saving` eviction rule."""
    discount: float = -0.5
    """What that rule takes off each count. It is high where one request says little about a second,
    and below 0 where even objects that were asked for once come back.
    """


@saved("ContentClass")
class ContentClass(NamedTuple):
    """A class is a set of key families that behave alike, with the rule that they share."""

    rule: Rule = Rule()
    families: tuple[str, ...] = ()
    """The families' patterns, the busiest first."""
    traits: str = ""
    """What the objects have in common, in words."""


Classes = tuple[ContentClass, ...]
"""A plan's classes. A key is in the class of its narrowest listed family, or else in the first."""

ONE_CLASS: Classes = (ContentClass(),)


def class_numbers(classes: Sequence[ContentClass]) -> dict[str, int]:
    """The position of each listed family's class."""
    return {family: number for number, each in enumerate(classes) for family in each.families}


def class_of(key: str, numbers: Mapping[str, int]) -> int:
    """The position of the key's class, given the plan's `class_numbers`."""
    if numbers:
        for family in reversed(families_of(key)):
            if family in numbers:
                return numbers[family]
    return 0


def family_of(key: str, numbers: Mapping[str, int]) -> str:
    """The listed family that decides the key's class, or the key's narrowest if none is listed."""
    families = families_of(key)
    return next((family for family in reversed(families) if family in numbers), families[-1])

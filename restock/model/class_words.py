"""This module describes a plan's classes of content in an operator's words.

The words come from the layout's tables and not from a rule's intent, so a reach that gives no node
a home is not called sharing. They cover the objects that are not pinned.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from restock.config.units import format_duration
from restock.model.classes import Rule
from restock.model.eviction import EVICTIONS
from restock.model.fleet.fleet import Fleet
from restock.model.miss_paths import HOME, OWNER, ClassPaths, class_paths
from restock.model.plan import Layout
from restock.support.wording import printable, some

_SHOWN_PATTERNS = 3


@dataclass(frozen=True)
class ClassWords:
    """This record describes one class. Control characters are escaped in all but `patterns`."""

    number: int
    """The class's position in `Layout.classes`."""
    patterns: tuple[str, ...]
    """The patterns of its busiest few families."""
    families: int
    """How many families it lists."""
    keys: str
    """Which keys it takes, such as `/a/*.tgz, /b/*.zip, *.iso and 40 more`."""
    traits: str
    """What its objects have in common. It is empty if the plan has learned nothing of them."""
    kept: str
    """How widely an object is kept, such as `kept once in the fleet`."""
    misses: str
    """Where its misses go, in sentences."""
    ranking: str
    """How its copies are ranked for eviction, in a sentence."""

    @property
    def summary(self) -> str:
        """The keys, their traits and how widely they are kept, on one line."""
        return f"{self.keys}: {', '.join(filter(None, (self.traits, self.kept)))}"


@lru_cache(maxsize=2)  # every snapshot of the service asks, and a layout lasts for a round or more
def classes_in_words(layout: Layout, fleet: Fleet) -> tuple[ClassWords, ...]:
    """Describe the classes in use: the first, and any other that lists a family."""
    used = [number for number, each in enumerate(layout.classes) if each.families or not number]
    return tuple(_described(number, layout, fleet, alone=len(used) == 1) for number in used)


def _described(number: int, layout: Layout, fleet: Fleet, alone: bool) -> ClassWords:
    rule, families, traits = layout.classes[number]
    paths = class_paths(number, layout, fleet)
    keys = some(families, _SHOWN_PATTERNS)
    if number == 0:
        rest = "every key" if alone and not families else "every other key"
        keys = f"{keys}, and {rest}" if families else rest
    return ClassWords(
        number,
        families[:_SHOWN_PATTERNS],
        len(families),
        printable(keys),
        printable(traits),
        _kept(paths, layout),
        printable(" ".join([_route(paths, rule, layout), *_exceptions(paths, layout, fleet)])),
        _ranking(rule, layout.eviction),
    )


def _kept(paths: ClassPaths, layout: Layout) -> str:
    if not paths.roles:
        return "kept by every node for itself"
    if layout.chained and HOME not in paths.roles:
        return "kept by each node on the way to the origin"
    # For each slot, this many different nodes fetch its objects from the origin.
    places = 1 + np.count_nonzero(np.diff(np.sort(paths.last, axis=0), axis=0), axis=0)
    if places.max() == 1:
        return "kept once among the nodes in use" if layout.down else "kept once in the fleet"
    if HOME not in paths.roles:
        return f"kept once in each of {places.max()} groups"
    added_ms = round(float(paths.added_ms.max()))
    detour = f"for a detour of at most {added_ms:,} ms" if added_ms > 0 else "with no detour"
    fewest, most = places.min(), places.max()
    count = f"{most}" if fewest == most else f"{fewest} to {most}"
    return f"kept in {count} places, {detour}"


def _route(paths: ClassPaths, rule: Rule, layout: Layout) -> str:
    if not paths.roles:
        homeless = "" if rule.reach_ms is None else ", since no peer is near enough to be a home"
        return f"A miss goes straight to the origin{homeless}."
    stops = []
    if OWNER in paths.roles and layout.chained:
        stops.append("each node on its way")
    elif OWNER in paths.roles:
        one_owner = (layout.owners == layout.owners[:, :1]).all() and not layout.bins
        stops.append("the group's shield" if one_owner else "the key's owner in the group")
    if HOME in paths.roles:
        stops.append("the key's home")
    only_owner = layout.front == 0 and HOME not in paths.roles
    copies = (
        "Only the owner keeps a copy." if only_owner else "A node that asks may keep a copy too."
    )
    return f"A miss goes to {', then to '.join(stops)}, then to the origin. {copies}"


def _exceptions(paths: ClassPaths, layout: Layout, fleet: Fleet) -> list[str]:
    """A sentence for each set of nodes or tenants that the route does not describe."""
    sentences = []
    idle = layout.down | fleet.core
    apart = [fleet.names[node] for node in np.flatnonzero(~paths.sharing) if node not in idle]
    if paths.roles and apart:
        sentences.append(f"Sharing with no peer: {some(apart)}.")
    if paths.roles and layout.down:
        sentences.append(f"Out of use: {some([fleet.names[n] for n in sorted(layout.down)])}.")
    if layout.tenants:
        sentences.append(f"Tenants with groups and owners of their own: {len(layout.tenants)}.")
    return sentences


def _ranking(rule: Rule, eviction: str) -> str:
    if eviction not in EVICTIONS:  # a rival that only replay runs
        return f"Copies are ranked by {eviction}."
    if not EVICTIONS[eviction].fades:
        line = EVICTIONS[eviction].line
        return f"Copies are ranked by {eviction}: {line[0].lower()}{line[1:]}"
    counting = f"half-life {format_duration(rule.half_life)}, discount {rule.discount:g}"
    return f"Copies are ranked by what they save for their size ({counting})."

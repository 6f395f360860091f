"""The queues of unpinned copies, in the order that a rule of `model.eviction` gives them.

A rule with no priority function keeps a list in order of use, and any other keeps a heap. A rule
whose hits fade keeps a heap for each class, since classes fade at different speeds. What a rule
admits is decided in `storage.keep`.
"""

from typing import Any

from restock.model.eviction import EVICTIONS, Priority, saving
from restock.simulator.eviction import heap, recency
from restock.simulator.records import SimulatorState
from restock.support.hash_index import NONE
from restock.support.kernels import inline

NUMBERS = {name: number for number, name in enumerate(EVICTIONS)}
LRU = NUMBERS["lru"]

SECOND_HIT = tuple(rule.second_hit for rule in EVICTIONS.values())
EVICTS_FIRST = tuple(rule.evicts_first for rule in EVICTIONS.values())
FADES = tuple(rule.fades for rule in EVICTIONS.values())
_ON_A_HEAP = tuple(rule.priority is not None for rule in EVICTIONS.values())
"""These tuples give kernels each trait of the rules, by the rule's number."""


def _by_number(functions: list[tuple[int, Priority]]) -> Any:
    """One compiled function that calls whichever of these has the number that it is given."""
    (own, function), rest = functions[0], functions[1:]
    compiled = inline(function)
    if not rest:
        return inline(lambda number, copy, rule, clock, cold: compiled(copy, rule, clock, cold))
    others = _by_number(rest)

    def either(number: int, copy: Any, rule: Any, clock: float, cold: bool) -> Any:
        if number == own:
            return compiled(copy, rule, clock, cold)
        return others(number, copy, rule, clock, cold)

    return inline(either)


_priority = _by_number([(NUMBERS[n], r.priority) for n, r in EVICTIONS.items() if r.priority])
_standing = inline(saving.standing)


@inline
def add(state: SimulatorState, rule: int, queue: Any, row: int, cold: bool) -> None:
    """Queue a copy that was just used or, if `cold`, one that was just unpinned."""
    copy = state.copies[row]
    queue["bytes"] += copy["size"]
    if _ON_A_HEAP[rule]:
        copy["priority"] = _priority(rule, copy, state.rules[copy["kind"]], queue["clock"], cold)
        copy["risen"] = False
        lane = copy["kind"] if FADES[rule] else 0
        queue["roots"][lane] = heap.add(state.copies, queue["roots"][lane], row)
    else:
        recency.add(state.copies, queue, row, cold)


@inline
def remove(state: SimulatorState, rule: int, queue: Any, row: int) -> None:
    copy = state.copies[row]
    queue["bytes"] -= copy["size"]
    if _ON_A_HEAP[rule]:
        lane = copy["kind"] if FADES[rule] else 0
        queue["roots"][lane] = heap.remove(state.copies, queue["roots"][lane], row)
    else:
        recency.remove(state.copies, queue, row)


@inline
def victim(state: SimulatorState, rule: int, queue: Any) -> int:
    """The next copy to be evicted from a queue that is not empty.

    Under a rule whose hits fade, a hit only marks its copy as `risen`. The copy is ranked again if
    it ever comes to the top, which most copies that are hit never do.
    """
    if not FADES[rule]:
        return int(queue["roots"][0] if _ON_A_HEAP[rule] else queue["first"])
    lowest, least = NONE, 0.0
    for lane in range(len(state.rules)):
        row = int(queue["roots"][lane])
        while row != NONE and state.copies[row]["risen"]:
            remove(state, rule, queue, row)
            add(state, rule, queue, row, False)
            row = int(queue["roots"][lane])
        if row != NONE:
            half_life, now = state.rules[lane]["half_life"], state.fleet[0]["now"]
            standing = _standing(state.copies[row]["priority"], half_life, now)
            if lowest == NONE or standing < least:
                lowest, least = row, standing
    return lowest

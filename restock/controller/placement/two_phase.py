"""One copy of many objects, and then each node's favourites (Tuncer et al., 2016, section III).

Each group is planned apart. In the first phase an object goes to the member with the most interest
in it, of those that have room. In the second, members fill what room is left on their own.

The paper ranks objects of one size by their requests, and counts space in objects. Here they are
ranked by what they save for each byte, and an object's rank is the total bytes of it and of all
better objects.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from restock.controller.placement.packing import packed
from restock.controller.placement.problem import Problem
from restock.support.arrays import Flags, Floats, Ints
from restock.support.hash_index import NONE
from restock.support.kernels import inline, kernel

_LEAST_SHARE = 1e-3
"""A first-phase copy is worth at least this share of what it saves its own node. That keeps its
gain above 0 even if it is farther from its users than the origin is.
"""


class Placed(NamedTuple):
    """This is the result of a two-phase placement, with the cost of running it as a protocol.

    In the paper each node has a manager, and the managers agree on the placement by messages.
    """

    gains: Floats
    iterations: int
    """The number of steps that the slowest group's managers would take."""
    messages: int
    """The number of messages between managers: first their demand, and then each decision."""


def two_phase(problem: Problem) -> Floats:
    """In each group one copy of the popular objects, all nodes at once, then local favourites."""
    return in_parallel(problem).gains


def sequential(problem: Problem) -> Floats:
    """As two-phase, one copy at a time, so that no object is skipped while there is room."""
    return in_sequence(problem).gains


def in_parallel(problem: Problem) -> Placed:
    """Place copies with every manager deciding in each iteration and then telling the others.

    The second phase counts as one more iteration.
    """
    gains, steps = _place(problem, _diversify_in_parallel)
    pairs = np.array([len(members) * (len(members) - 1) for members in problem.groups()])
    return Placed(gains, int(steps.max()) + 1, int(pairs @ (1 + steps)))


def in_sequence(problem: Problem) -> Placed:
    """Place copies with one manager placing one copy in each iteration and telling the others."""
    gains, groups = _place(problem, _diversify_in_sequence)[0], problem.groups()
    copies = np.array([np.count_nonzero(gains[:, members]) for members in groups])
    sizes = np.array([len(members) for members in groups])
    return Placed(gains, int(copies.max()), int((sizes - 1) @ (sizes + copies)))


def _place(
    problem: Problem, diversify: Callable[[Ints, Floats, Ints, Flags, Ints, Ints], int]
) -> tuple[Floats, Ints]:
    """Returns the gains, and the steps of each group's first phase."""
    gains, space = np.zeros(problem.rates.shape, np.float32, order="F"), problem.space.copy()
    miss_ms, steps = problem.origin_ms(), []
    for members in problem.groups():
        rates, held = problem.rates[:, members], problem.held[:, members]
        stake_ms = (rates * miss_ms[:, members]).sum(axis=1)
        worth = np.where(held.any(axis=1), problem.stickiness, 1) * stake_ms
        rows = np.argsort(-worth / np.maximum(problem.size, 1), kind="stable")
        rows = rows[(worth[rows] > 0) & (problem.size[rows] <= space["room"][members].max())]
        interest = _interest(problem, members)
        pull = np.where(held, np.float32(problem.stickiness), np.float32(1)) * interest
        places, room = np.full(len(rows), NONE), space["room"][members]
        cached = np.count_nonzero(problem.fixed[np.ix_(rows, members)], axis=1) > 0
        steps.append(diversify(places, pull[rows], problem.size[rows], cached, room, room.copy()))
        for place, node in enumerate(members):
            own_ms = interest[:, place] * miss_ms[:, node]
            first, mine = np.zeros(len(gains), np.float32), rows[places == place]
            saved_ms = miss_ms[np.ix_(mine, members)] - problem.fleet.latency_ms[members, node]
            first[mine] = (rates[mine] * saved_ms.clip(0)).sum(axis=1) + _LEAST_SHARE * own_ms[mine]
            first = packed(problem, node, first, space)
            gains[:, node] = first + packed(problem, node, own_ms * (first == 0), space)
    return gains, np.array(steps)


def _interest(problem: Problem, members: Ints) -> Floats:
    """Each member's requests an hour for each object.

    A core node has no users, so it counts the requests that pass it on their way to the origin. If
    it is on no member's way, it counts those of its nearest member that has users.
    """
    fleet, rates = problem.fleet, problem.rates[:, members].astype(np.float32)
    core = np.isin(members, list(fleet.core))
    if core.any() and not core.all():
        between = np.ix_(members[~core], members[core])
        passes = fleet.on_the_way[between]
        unused = np.flatnonzero(~passes.any(axis=0))
        passes[fleet.latency_ms[between].argmin(axis=0)[unused], unused] = True
        rates[:, core] = rates[:, ~core] @ passes.astype(np.float32)
    return rates


@kernel
def _diversify_in_parallel(
    places: Ints, interest: Floats, size: Ints, cached: Flags, room: Ints, known: Ints
) -> int:
    """Run the first phase, write each object's member into `places`, and return the steps taken.

    Objects are in order of rank. `known` is each member's room as the others last heard it. A
    manager looks only as far down the ranks as the other members have room.
    """
    steps = 0
    while True:
        total = rank = placed = 0
        for place in range(len(room)):
            known[place] = room[place]
            total += max(room[place], 0)
        for row in range(len(places)):
            rank += size[row]
            if rank > total:
                break
            place = NONE if cached[row] else _most_interested(interest, row, size[row], known)
            if place != NONE and rank <= total - known[place] and size[row] <= room[place]:
                places[row], cached[row] = place, True
                room[place] -= size[row]
                placed += 1
        if not placed:
            return steps
        steps += 1


@kernel
def _diversify_in_sequence(
    places: Ints, interest: Floats, size: Ints, cached: Flags, room: Ints, known: Ints
) -> int:
    for row in range(len(places)):
        places[row] = NONE if cached[row] else _most_interested(interest, row, size[row], room)
        if places[row] != NONE:
            room[places[row]] -= size[row]
    return len(places)


@inline
def _most_interested(interest: Floats, row: int, size: int, room: Ints) -> int:
    """The member that wants this object most among those with room for it, or `NONE`.

    The winner of a tie rotates with the row. Otherwise one member would get every object that all
    members want equally.
    """
    best, most, place = NONE, np.float32(0), row % len(room)
    for _ in range(len(room)):
        if interest[row, place] > most and size <= room[place]:
            best, most = place, interest[row, place]
        place = place + 1 if place + 1 < len(room) else 0
    return best

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from restock.controller.placement.problem import SPACE, Problem
from restock.controller.placement.two_phase import in_parallel, in_sequence
from restock.simulator.workloads import zipf
from tests.fleets import REGIONS, Run, on_a_line, two_regions


def problem_of(rates, room, size=None, fleet=None):
    rates = np.array(rates, np.float32)
    fleet = fleet or on_a_line(range(rates.shape[1]))
    space, nothing = np.zeros(len(fleet), SPACE), np.zeros(rates.shape, bool)
    space["room"] = space["unpinned"] = room
    size = np.ones(len(rates), np.int64) if size is None else np.array(size)
    return Problem(fleet, rates, size, space, nothing, nothing, 0, 0)


def held(placed):
    return [np.flatnonzero(column).tolist() for column in placed.gains.T]


RATES = [[9, 8, 7], [6, 5, 4], [5, 4, 3], [1, 3, 2], [1, 1, 2], [0, 1, 1]]


def test_the_parallel_phases_on_a_case_worked_by_hand():
    """Each looks at 4 ranks: the first node takes 0 and 1, and the second 3. Then 3 places are
    free, and rank 3 is past the 2 that are not the second's. So the rest go to local favourites.
    """
    placed = in_parallel(problem_of(RATES, 2))
    assert held(placed) == [[0, 1], [0, 3], [0, 1]]
    assert (placed.iterations, placed.messages) == (2, 6 + 6)


def test_the_sequential_phases_on_the_same_case():
    placed = in_sequence(problem_of(RATES, 2))
    assert held(placed) == [[0, 1], [2, 3], [4, 5]]
    assert (placed.iterations, placed.messages) == (6, 6 + 6 * 2)


@pytest.mark.parametrize("seed", range(10))
def test_the_sequential_placement_hits_as_much_as_the_best_that_brute_force_finds(seed):
    rates = np.random.default_rng(seed).random((7, 3)) + 0.01
    best = max(
        rates[np.array(places) < 3].sum()
        for places in product(range(4), repeat=7)  # 3 is nowhere
        if (np.bincount(places, minlength=3)[:3] <= [1, 2, 2]).all()
    )
    gains = in_sequence(problem_of(rates, [1, 2, 2])).gains
    assert rates[gains.any(axis=1)].sum() == pytest.approx(best)


@pytest.mark.parametrize("place", [in_parallel, in_sequence])
def test_unequal_sizes_fit_unequal_nodes_and_a_small_object_outranks_a_large_one(place):
    problem = problem_of([[9, 1], [2, 1], [2, 1], [50, 50]], [4, 10], size=[10, 2, 2, 11])
    first, second = held(place(problem))
    assert first == [1, 2]
    assert second in ([0], [1, 2])


def test_a_core_node_holds_what_the_requests_that_pass_it_ask_for():
    fleet = on_a_line([0, 10, 20])
    fleet = replace(fleet, origin_ms=np.array([120.0, 110, 100]), core=frozenset({1}))
    assert held(in_sequence(problem_of([[0, 0, 9], [3, 0, 0], [2, 0, 0]], 1, fleet=fleet)))[1] == [
        1
    ]


def test_groups_are_planned_apart_and_the_slowest_sets_the_iterations():
    rates = np.hstack([RATES, RATES])
    placed = in_sequence(problem_of(rates, 2).within(np.arange(6) // 3))
    assert held(placed) == [[0, 1], [2, 3], [4, 5]] * 2
    assert (placed.iterations, placed.messages) == (6, 2 * 18)


@pytest.mark.parametrize("placement", ["two-phase", "greedy"])
def test_in_closed_groups_each_has_its_own_copies_and_no_request_leaves_it(placement):
    policy = {"name": "tuncer", "partition": "k-split", "groups": 2, "placement": placement}
    run = Run(two_regions("3MB", policy=policy))
    outcomes = run.play(zipf(REGIONS, 12_000, 3600, objects=500))
    for peer in ("first_peer", "second_peer"):
        asked = outcomes[outcomes[peer] >= 0]
        assert (asked["node"] // 3 == asked[peer] // 3).all()
    assert (outcomes["hops"] > 0).sum() > 1000
    assert {node[0] for node in run.holders("/object/3/v0")} == {"a", "b"}

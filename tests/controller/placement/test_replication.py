"""The mean-field chain, and the placements that count replicas."""

from dataclasses import replace
from itertools import product
from math import factorial, lgamma, log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.controller.placement import PLACEMENTS, mean_field
from restock.papers.leconte.system import SmallServers
from tests.problems import equal_sizes, random_problem

COUNTING = "proportional", "optimised", "marginal"


def replicas(method, problem):
    return (PLACEMENTS[method](problem) > 0).sum(axis=1)


@given(st.floats(0.01, 500), st.integers(0, 2000), st.floats(0.1, 50))
def test_the_recurrence_is_equation_1_solved_in_logs(load, servers, theta):
    top = servers + load / theta
    logs = np.array(
        [
            busy * log(theta) + lgamma(top + 1) - lgamma(busy + 1) - lgamma(top - busy + 1)
            for busy in range(servers, -1, -1)
        ]
    )
    by_idle = np.exp(logs - np.logaddexp.reduce(logs))
    chain = np.array([load]), np.array([servers]), theta
    assert mean_field.loss_chance(*chain) == pytest.approx(by_idle[0], rel=1e-6, abs=1e-14)
    assert mean_field.mean_idle(*chain) == pytest.approx(by_idle @ np.arange(servers + 1), abs=1e-6)


def test_with_no_other_objects_it_is_erlangs_formula():
    terms = [3**busy / factorial(busy) for busy in range(7)]
    [by_copies] = mean_field.loss_chances(np.array([3.0]), servers_a_copy=2, copies=3, theta=0.0)
    assert by_copies == pytest.approx([terms[n] / sum(terms[: n + 1]) for n in (0, 2, 4, 6)])


@pytest.mark.parametrize("load", [0.7, 0.9, 1.2])
def test_the_chain_predicts_the_simulator(load):
    weights = np.arange(1, 201) ** -0.6
    system = SmallServers(load * 500 * weights / weights.sum(), servers=500, storage=5)
    trial = system.run(PLACEMENTS["proportional"](system.problem(0)), duration=1000, seed=0)
    counts = trial.replicas[0]
    assert trial.inefficiency == pytest.approx(system.inefficiency_by_chain(counts), rel=0.1)
    idle = mean_field.mean_idle(system.load, counts, system.theta(counts))
    assert trial.idle.mean() == pytest.approx(idle.mean(), rel=0.05)


def test_proportional_replicas_follow_demand_up_to_95_percent_of_the_nodes():
    system = SmallServers(np.array([50.0, *[2] * 10, *[1] * 21]), servers=100, storage=3)
    counts = replicas("proportional", system.problem(0))
    assert counts[:-2].tolist() == [95, *[10] * 10, *[5] * 19]  # the last may find no room


def test_optimised_replicas_are_those_of_equation_5():
    system = SmallServers.zipf(0.8)
    counts = replicas("optimised", system.problem(0))
    theta = system.theta(counts)
    expected = 100 + (system.load - 9) * log(100) / (theta * log(1 + 1 / theta))
    assert counts[:-2] == pytest.approx(expected[:-2], abs=1)


@pytest.mark.parametrize("seed", range(5))
def test_marginal_allocation_finds_the_counts_that_lose_least(seed, monkeypatch):
    monkeypatch.setattr("restock.controller.placement.replication.scattered", lambda _, n: n)
    system = SmallServers(np.random.default_rng(seed).random(4) ** 2 * 3, servers=6, storage=2)
    counts = PLACEMENTS["marginal"](system.problem(0))
    splits = [np.array(each) for each in product(range(7), repeat=4) if sum(each) == 12]
    least = min(map(system.inefficiency_by_chain, splits))
    assert counts.sum() == 12
    assert system.inefficiency_by_chain(counts) == pytest.approx(least, rel=0.02)


def test_where_no_node_is_ever_busy_marginal_keeps_one_copy_of_the_most_requested():
    problem = equal_sizes(0, objects=20, storage=2)
    rank = np.argsort(np.argsort(-problem.rates.sum(axis=1)))
    assert replicas("marginal", problem).tolist() == (rank < 12).tolist()


def test_a_limit_on_bandwidth_earns_a_hot_object_more_replicas():
    problem = equal_sizes(0, objects=20, storage=2)
    problem.rates[0] = 3600  # each node could send two a second
    limited = replace(problem, fleet=replace(problem.fleet, bandwidth=np.full(6, 2e6)))
    assert (replicas("marginal", problem)[0], replicas("marginal", limited)[0]) == (1, 6)


@pytest.mark.parametrize("method", COUNTING)
def test_copies_that_are_held_stay_where_they_are_under_another_seed(method):
    problem = equal_sizes(0, objects=30, storage=3)
    held = PLACEMENTS[method](problem) > 0
    assert not np.array_equal(PLACEMENTS[method](replace(problem, seed=1)) > 0, held)
    assert (PLACEMENTS[method](replace(problem, seed=1, held=held)) > 0)[held].all()


@pytest.mark.parametrize("method", COUNTING)
def test_unequal_nodes_are_mostly_filled_with_unequal_objects(method):
    room = np.array([5, 10, 20, 5, 10, 40]) * 10**6
    problem = random_problem(0, objects=200, room=room)
    used = problem.size @ (PLACEMENTS[method](problem) > 0)
    assert (used <= room).all() and used.sum() > 0.9 * room.sum()

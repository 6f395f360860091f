from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.model.fleet.inference import build_fleet
from restock.simulator.loss_network import LossNetwork, Rule, slots_of
from restock.support.hash_index import NONE
from tests.fleets import two_regions


def poisson(load, requests, seed=0):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.exponential(1 / sum(load), requests))
    return times, random.choice(len(load), requests, p=np.divide(load, sum(load)))


def network(holds, capacity, rule=Rule.LRL, size=None, slots=None, seed=0):
    holds = np.array(holds, bool)
    size, slots = size or [1] * len(holds), slots or [1] * holds.shape[1]
    return LossNetwork(holds, np.array(size), np.array(capacity), np.array(slots), rule, seed)


def lose(network, *rows, at=NONE):
    network.lose(np.array(rows), np.full(len(rows), at))


def test_an_object_on_its_own_nodes_is_lost_as_erlangs_formula_says():
    alone = network([[1, 1, 1]], capacity=1, slots=[1, 3, 2])
    alone.serve(*poisson([4.0], 400_000))
    terms = [4**busy / factorial(busy) for busy in range(7)]
    assert alone.objects["losses"][0] / 400_000 == pytest.approx(terms[-1] / sum(terms), rel=0.03)


def test_a_node_that_serves_one_object_is_busy_for_its_others():
    shared = network([[1], [1], [0]], capacity=2)
    shared.serve(*poisson([0.9, 0.1, 0.5], 200_000))
    lost = shared.objects["losses"] / shared.objects["requests"]
    assert lost == pytest.approx([0.5, 0.5, 1], abs=0.02)  # one slot under a load of 1


@pytest.mark.parametrize(("rule", "evicted"), [(Rule.LRL, 0), (Rule.LFL, 1)])
def test_the_least_recently_or_least_frequently_lost_gives_way(rule, evicted):
    full = network([[1], [1], [0]], capacity=2, rule=rule)
    lose(full, 0, 0, 0, 1, 2)
    assert np.flatnonzero(~full.holds[:, 0]).tolist() == [evicted]


def test_random_picks_an_object_evenly_however_many_replicas_it_has():
    rare_evicted = 0
    for seed in range(400):
        full = network([[1] * 9 + [0], [0] * 9 + [1], [0] * 10], 1, Rule.RANDOM, seed=seed)
        lose(full, 2)
        rare_evicted += not full.holds[1].any()
    assert rare_evicted == pytest.approx(200, abs=35)


def test_a_replica_goes_to_free_room_first_and_never_to_a_busy_node():
    roomy = network([[1, 1], [0, 0]], capacity=[1, 2])
    lose(roomy, 1)
    assert roomy.holds.tolist() == [[1, 1], [0, 1]]
    busy = network([[1], [0]], capacity=2)
    busy.serve(np.zeros(2), np.array([0, 1]), on_real=True)
    assert busy.holds.tolist() == [[1], [0]]


def test_a_large_object_evicts_several_and_one_larger_than_any_node_evicts_none():
    full = network([[1], [1], [1], [0], [0]], capacity=10, size=[3, 3, 3, 6, 11])
    lose(full, 1, 4)
    assert full.holds[:, 0].tolist() == [1, 1, 1, 0, 0]
    lose(full, 3)
    assert full.holds[:, 0].tolist() == [0, 1, 0, 1, 0]


@given(st.integers(0, 1000), st.sampled_from(Rule), st.booleans())
def test_the_books_balance_while_it_adapts(seed, rule, virtual):
    random = np.random.default_rng(seed)
    size, capacity, slots = random.integers(0, 9, 12), random.integers(-1, 15, 5), [1, 2, 3, 1, 2]
    fleet = network(np.zeros((12, 5)), capacity, rule, [*size], slots, seed)
    fleet.serve(*poisson(random.random(12), 2000, seed), on_real=True, on_virtual=virtual)
    assert (size @ fleet.holds <= capacity.clip(min=0)).all()
    fleet.serve(np.array([1e9]), np.array([0]))  # every earlier service has ended
    assert fleet.objects["replicas"].tolist() == fleet.holds.sum(axis=1).tolist()
    idle = fleet.objects["idle"]
    assert set((fleet.holds @ slots - idle).tolist()) <= {0, 1}


def test_virtual_losses_alone_move_replicas_to_the_object_that_is_short_of_them():
    share = np.array([1, *[0.4] * 8, 0.1])
    holds = np.random.default_rng(0).random((10, 200)) < share[:, None]
    fleet = network(holds, holds.sum(axis=0))
    fleet.serve(*poisson([16] * 10, 20_000), on_virtual=True)
    assert fleet.objects["replicas"][-1] > 60


def test_bandwidth_counts_as_slots_and_a_node_with_no_limit_as_the_largest():
    fleet = build_fleet(two_regions(nodes=["a1", "a2", "a3"]).fleet)
    assert slots_of(fleet, 1000) is None
    fleet = replace(fleet, slots=np.array([2, 9, 0]), bandwidth=np.array([np.inf, 5000, np.inf]))
    assert slots_of(fleet, 1000).tolist() == [2, 5, 5]

"""Classes in the simulator: homes, and ranking by what a copy saves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from restock.controller.layout.layouts import Choice, Layouts
from restock.model.classes import ContentClass, Rule
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.simulator import Simulator
from tests.fleets import NODES, requests, two_regions

FLEET = build_fleet(two_regions("1GB").fleet)


def test_a_new_object_takes_its_classes_route_at_its_first_request():
    classes = (
        ContentClass(Rule(grouped=False)),
        ContentClass(Rule(), ("*.zip",)),
        ContentClass(Rule(reach_ms=80), ("/big/*.zip",)),
    )
    layout = Layouts(FLEET).build(Choice("hash", groups=2, classes=classes)).layout
    for pattern, fetches in (("/{}.txt", 6), ("/{}.zip", 2), ("/big/{}.zip", 1)):
        rows = [(node, pattern.format(n), 100) for n in range(50) for node in NODES]
        outcomes = Simulator(FLEET, layout).serve(requests(FLEET, *rows))
        assert (outcomes["origin"].sum(), outcomes["hops"].max() <= 2) == (50 * fetches, True)


@pytest.mark.parametrize(("reach_ms", "fetches"), [(9, 6), (10, 2), (79, 2), (80, 1)])
def test_a_home_adds_no_more_than_the_reach_on_the_way_to_the_origin(reach_ms, fetches):
    choice = Choice(classes=(ContentClass(Rule(reach_ms=reach_ms)),))
    rows = [(node, f"/{n}", 100) for n in range(50) for node in NODES]
    outcomes = Simulator(FLEET, Layouts(FLEET).build(choice).layout).serve(requests(FLEET, *rows))
    assert outcomes["origin"].sum() == 50 * fetches
    assert outcomes["latency_ms"].max() <= 100 + reach_ms


@given(st.lists(st.integers(0, 11), min_size=1, max_size=150))
def test_saving_agrees_with_an_obvious_slow_version(keys):
    sizes = [101, 211, 307, 401, 503, 601, 701, 809, 907, 1009, 1103, 5003]
    rules = Rule(half_life=70.0, discount=0.5), Rule(half_life=3.3, discount=-0.5)
    counts, held, expected = {}, set(), []

    def value(key, now):
        rule, (count, seen) = rules[key % 2], counts[key]
        rate = (count - rule.discount) * 0.5 ** ((now - seen) / rule.half_life) / rule.half_life
        return rate * (100 + 0.03 * sizes[key]) / sizes[key]

    for now, key in enumerate(keys):
        expected.append(key in held)
        count, seen = counts.get(key, (0, 0))
        counts[key] = count * 0.5 ** ((now - seen) / rules[key % 2].half_life) + 1, now
        held |= {key} if sizes[key] <= 2500 else set()
        while sum(sizes[each] for each in held) > 2500:
            held.remove(min(held, key=lambda each, now=now: value(each, now)))

    fleet = build_fleet(two_regions(2500, nodes=["a1"]).fleet)
    classes = ContentClass(rules[0]), ContentClass(rules[1], ("*.1",))
    layout = replace(Layout.direct(1), eviction="saving", classes=classes, detour=30_000)
    rows = [("a1", f"/{key}.{key % 2}", sizes[key]) for key in keys]
    outcomes = Simulator(fleet, layout).serve(requests(fleet, *rows))
    assert np.logical_not(outcomes["origin"]).tolist() == expected

"""The paths that `explain` gives are those that the simulator takes."""

from dataclasses import replace

import numpy as np
import pytest

from restock.config import Settings
from restock.controller.layout.layouts import Choice, Layouts
from restock.model.classes import ContentClass, Rule, class_numbers, class_of
from restock.model.fleet.inference import build_fleet
from restock.model.miss_paths import Hop, Pinned, class_paths, miss_paths
from restock.model.plan import Update
from restock.model.traffic.keys import SLOTS, digests_of, number_of
from restock.simulator import Simulator
from restock.support.bloom import filter_of
from tests.fleets import copies, requests

PLACES = {"a": 0, "b": 10, "c": 20, "d": 70, "e": 80, "f": 150}
FLEET = build_fleet(
    Settings.model_validate(
        {
            "fleet": {
                "nodes": {n: {"capacity": "1GB", "origin_ms": 30 + x} for n, x in PLACES.items()},
                "latency_ms": {
                    a: {b: abs(x - y) for b, y in PLACES.items()} for a, x in PLACES.items()
                },
            }
        }
    ).fleet
)
GROUPS = np.array([0, 0, 0, 1, 1, 2])
CLASSES = (
    ContentClass(Rule()),
    ContentClass(Rule(True, 30), ("*.zip",)),
    ContentClass(Rule(False, 500), ("shop.example/*.zip", "*.iso")),
    ContentClass(Rule(False), ("/live/*",)),
)
SHAPES = "/{}", "/a/{}.zip", "shop.example/{}.zip?v=1", "shop.example/{}", "/{}.iso", "/live/{}"
KEYS = [shape.format(number) for shape in SHAPES for number in range(12)]
SIZE = 1_000_000


def built(route, down=(), classes=CLASSES, groups=GROUPS):
    layouts = Layouts(FLEET, down=frozenset(down), detour=40)
    return layouts.build(Choice(route, classes=classes), groups).layout


SLOTS_ONLY = {
    "hash": built("hash"),
    "hash with nodes down": built("hash", down=[0, 4]),
    "shield": built("shield"),
    "direct": built("direct"),
    "closed": built("nearest"),
    "chained": built("on-path", classes=CLASSES[:1]),
}
LAYOUTS = SLOTS_ONLY | {
    "tenant": replace(
        built("hash"), tenants={number_of("shop.example"): built("hash", groups=GROUPS * 0)}
    ),
    "bins": replace(built("hash"), bins=tuple(filter_of(digests_of(KEYS[n::4])) for n in range(6))),
}


def simulated(layout, node, pins=()):
    """The outcomes at empty caches, where every miss goes the whole way."""
    simulator = Simulator(FLEET, layout)
    simulator.apply(Update(0, 1, "round", copies(FLEET, *pins)))
    return simulator.serve(requests(FLEET, *((node, key, SIZE) for key in KEYS)))


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_path_is_the_one_that_the_simulator_takes(name):
    layout, random = LAYOUTS[name], np.random.default_rng(0)
    holders = {key: random.permutation(6)[: random.choice([0, 0, 1, 3])].tolist() for key in KEYS}
    pins = [(FLEET.names[node], key, SIZE) for key in KEYS for node in holders[key]]
    paths = [miss_paths(key, layout, FLEET, Pinned(holders[key], SIZE)) for key in KEYS]
    for number, node in enumerate(FLEET.names):
        for each, outcome in zip(paths, simulated(layout, node, pins), strict=True):
            peers = [FLEET.index[hop.node] for hop in each[number].hops]
            assert len(peers) == outcome["hops"]
            if peers:  # of a longer chain, an outcome has the first peer and the last
                assert peers[0] == outcome["first_peer"]
                assert peers[-1] == outcome["second_peer" if peers[1:] else "first_peer"]


@pytest.mark.parametrize("name", SLOTS_ONLY)
def test_a_classes_tables_end_where_the_simulator_does_and_add_what_it_does(name):
    layout = LAYOUTS[name]
    traced = [class_paths(number, layout, FLEET) for number in range(len(layout.classes))]
    for row, node in enumerate(sorted({*range(6)} - layout.down)):
        for key, outcome in zip(KEYS, simulated(layout, FLEET.names[node]), strict=True):
            paths = traced[class_of(key, class_numbers(layout.classes))]
            at = row, number_of(key) % SLOTS
            last = ("node", "first_peer", "second_peer")[min(outcome["hops"], 2)]
            assert paths.last[at] == outcome[last]
            assert paths.added_ms[at] == outcome["latency_ms"] - FLEET.origin_ms[node]


def test_each_hop_says_why_the_peer_is_asked():
    def roles(key, *pinned):
        paths = miss_paths(key, LAYOUTS["hash"], FLEET, Pinned(*pinned))
        return {tuple(hop.role for hop in path.hops) for path in paths}

    assert roles("/1") == {(), ("owner",)}
    assert roles("/1.iso") == {(), ("home",)}
    assert roles("/live/1") == {()}
    assert roles("/live/1", [0], SIZE) == {(), ("holder",)}


def test_spread_holders_are_said_to_take_turns():
    paths = miss_paths("/live/1", LAYOUTS["hash"], FLEET, Pinned([0, 1], SIZE, spread=True))
    assert paths[2].hops == (Hop("b", "holder", in_turn=True), Hop("a", "holder"))

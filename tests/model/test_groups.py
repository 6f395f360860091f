from dataclasses import replace

import msgspec
import numpy as np
import pytest

from restock.config import FleetSettings
from restock.model.classes import ONE_CLASS, ContentClass, Rule
from restock.model.fleet.fleet import ORIGIN
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.model.records.groups import class_rules_of, groups_of, layout_of
from restock.model.records.published import Round
from restock.model.traffic.keys import SLOTS

WHOLE = Round(1, 0, "round", "hash", "lru", None, 0, ["c"], {}, {})
HASHED = Layout("hash", np.array([0, 1, 1]), np.array([[ORIGIN] * SLOTS, [1, 2] * (SLOTS // 2)]))
CHAINED = Layout("on-path", np.arange(3), np.repeat([[1], [2], [ORIGIN]], SLOTS, 1), chained=True)
BINS = replace(HASHED, bins=tuple(np.arange(size, dtype=np.uint8) for size in (0, 5, 9)))


def fleet_of(names):
    return build_fleet(FleetSettings(nodes={name: {} for name in names}, latency_ms=1))


@pytest.mark.parametrize(
    "layout", [HASHED, CHAINED, BINS, replace(Layout.direct(3), tenants={7: HASHED})]
)
def test_published_groups_give_back_a_layout_that_publishes_the_same(layout):
    fleet = fleet_of("abc")
    groups = groups_of(layout, fleet)
    assert groups_of(layout_of(WHOLE, [*groups.values()], fleet), fleet) == groups


def test_the_slots_of_a_node_that_left_go_to_the_origin_and_a_new_node_stands_alone():
    layout = layout_of(WHOLE, [*groups_of(HASHED, fleet_of("abc")).values()], fleet_of("acd"))
    assert (layout.groups, layout.down) == ([[0], [1], [2]], {1})
    assert layout.owners[:, :2].tolist() == [[ORIGIN, ORIGIN], [ORIGIN, 1], [ORIGIN, ORIGIN]]


def test_published_classes_come_back_with_homes_that_avoid_a_node_that_is_down():
    classes = (
        ContentClass(Rule(False, None, 60, 0)),
        ContentClass(Rule(True, 5.0, 3600, 0.5), ("*.zip", 'h/"é"/*'), "large"),
    )
    fleet, rules = fleet_of("abc"), class_rules_of(replace(HASHED, classes=classes))
    record = msgspec.json.encode(msgspec.structs.replace(WHOLE, classes=rules))
    whole = msgspec.json.decode(record, type=Round)
    layout = layout_of(whole, [*groups_of(HASHED, fleet).values()], fleet)
    assert layout.classes == classes
    without_reach, (at_a, at_b, at_c) = layout.homes
    assert {*without_reach.flat, *at_c} == {ORIGIN}
    assert set(zip(at_a, at_b, strict=True)) == {(ORIGIN, 0), (1, ORIGIN)}


def test_a_layout_with_no_classes_publishes_none_and_has_no_homes():
    fleet = fleet_of("abc")
    layout = layout_of(WHOLE, [*groups_of(HASHED, fleet).values()], fleet)
    assert (class_rules_of(HASHED), layout.classes, layout.homes) == ([], ONE_CLASS, ())

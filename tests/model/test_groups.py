from dataclasses import replace

import numpy as np
import pytest

from restock.config import FleetSettings
from restock.model.fleet.fleet import ORIGIN
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.model.records.groups import groups_of, layout_of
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

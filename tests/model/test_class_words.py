import numpy as np
import pytest

from restock.config import Settings
from restock.controller.layout.layouts import Choice, Layouts
from restock.model.class_words import classes_in_words
from restock.model.classes import ONE_CLASS, ContentClass, Rule
from restock.model.fleet.inference import build_fleet
from tests.fleets import on_a_line

FLEET = on_a_line([0, 10, 94, 104, 400])
"""Each node is 100 ms from the origin, so a peer adds just its distance."""
PAIRS = np.array([0, 0, 1, 1, 2])


def described(classes, route="hash", down=(), groups=PAIRS, fleet=FLEET, **choice):
    layouts = Layouts(fleet, down=frozenset(down))
    layout = layouts.build(Choice(route, classes=classes, **choice), groups).layout
    return classes_in_words(layout, fleet)


def words_for(rule, **layout):
    return described((ContentClass(rule),), **layout)[0]


@pytest.mark.parametrize(
    ("rule", "kept"),
    [
        (Rule(grouped=False), "kept by every node for itself"),
        (Rule(grouped=False, reach_ms=9), "kept by every node for itself"),
        (Rule(), "kept once in each of 3 groups"),
        (Rule(reach_ms=9), "kept once in each of 3 groups"),
        (Rule(grouped=False, reach_ms=50), "kept in 3 places, for a detour of at most 10 ms"),
        (Rule(reach_ms=400), "kept once in the fleet"),
    ],
)
def test_how_widely_a_class_is_kept_follows_the_tables_and_not_the_rules_intent(rule, kept):
    assert words_for(rule).kept == kept


def test_the_route_names_only_the_hops_that_are_taken_and_the_nodes_that_take_none():
    assert words_for(Rule(reach_ms=9)).misses == (
        "A miss goes to the key's owner in the group, then to the origin. "
        "A node that asks may keep a copy too. Sharing with no peer: n4."
    )
    assert "group, then to the key's home, then" in words_for(Rule(reach_ms=400)).misses
    assert "no peer is near enough" in words_for(Rule(False, 9)).misses
    assert "the group's shield" in words_for(Rule(), route="shield").misses
    assert "Only the owner keeps" in words_for(Rule(), route="modulo", front=0.0).misses
    assert words_for(Rule(), route="direct").misses == "A miss goes straight to the origin."


def test_nodes_that_are_down_share_nothing():
    wide = words_for(Rule(reach_ms=400), down=[4])
    assert wide.kept == "kept once among the nodes in use"
    assert wide.misses.endswith("Out of use: n4.")
    for down in [0, 2], range(5):
        assert words_for(Rule(), down=down).kept == "kept by every node for itself"


def test_a_chain_keeps_a_copy_at_each_node():
    nodes = {"near": {"origin_ms": 10}, "far": {"origin_ms": 30}}
    given = {"nodes": nodes, "capacity": "1GB", "latency_ms": 20}
    fleet = build_fleet(Settings.model_validate({"fleet": given}).fleet)
    words = words_for(Rule(), route="on-path", fleet=fleet)
    assert words.kept == "kept by each node on the way to the origin"


def test_the_half_life_and_discount_are_given_only_where_they_matter():
    rule = Rule(half_life=6 * 3600, discount=0.9)
    assert "half-life 6h, discount 0.9" in words_for(rule, eviction="saving").ranking
    for eviction in "lru", "gdsf", "s3fifo":
        assert eviction in words_for(rule, eviction=eviction).ranking
        assert "6h" not in words_for(rule, eviction=eviction).ranking


def test_the_first_class_takes_the_rest_and_one_with_no_families_is_not_shown():
    many = ContentClass(Rule(reach_ms=400), tuple(f"/{n}/*.tgz" for n in range(43)), "large")
    first, last = described((ContentClass(families=("*.js",)), ContentClass(), many))
    assert first.keys == "*.js, and every other key"
    assert (last.number, last.families, len(last.patterns)) == (2, 43, 3)
    assert last.summary == "/0/*.tgz, /1/*.tgz, /2/*.tgz and 40 more: large, kept once in the fleet"
    [plain] = described(ONE_CLASS, route="direct")
    assert plain.summary == "every key: kept by every node for itself"


def test_control_characters_in_a_pattern_are_escaped_in_the_words():
    pattern = "/\x1b[2J\n\u202e/*"
    _, words = described((ContentClass(), ContentClass(families=(pattern,))))
    assert words.keys == r"/\x1b[2J\n\u202e/*"
    assert words.patterns == (pattern,)

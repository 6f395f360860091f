import pytest

from restock.config import FleetSettings
from restock.errors import InputError
from restock.model.fleet.inference import build_fleet
from tests.needs import data

DEGREE_MS = 111.195 * 0.015  # one degree of a great circle
GML = """graph [
  node [ id 0 label "São Tomé" Latitude 0 Longitude 0 ]
  node [ id 1 label "None" ]
  node [ id 2 label "Twin" Latitude 0 Longitude 10 ]
  node [ id 3 label "Twin" Latitude 0 Longitude 20 ]
  node [ id 4 label "Island" Latitude 5 Longitude 5 ]
  edge [ source 0 target 1 ] edge [ source 1 target 2 ] edge [ source 2 target 2 ]
  edge [ source 2 target 3 ] edge [ source 2 target 3 latency 1 ]
]"""


@pytest.fixture
def load(tmp_path):
    def load(text, seen=(), encoding="utf-8", **settings):
        (tmp_path / "map").write_text(text, encoding)
        return build_fleet(FleetSettings(topology=tmp_path / "map", **settings), seen)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_an_untidy_map_gives_shortest_paths(load, encoding):
    fleet = load(GML, encoding=encoding)
    assert fleet.names == ("1", "São Tomé", "Twin-2", "Twin-3")
    expected = [5 * DEGREE_MS, 0, 10 * DEGREE_MS, 10 * DEGREE_MS + 1]
    assert fleet.latency_ms[1] == pytest.approx(expected, abs=0.001)
    assert any("No path joins Island" in sentence for sentence in fleet.assumptions)


def test_nodes_are_found_by_name_or_alias_and_other_points_only_carry_traffic(load):
    nodes = {"new-york": {}, "lhr": {"aliases": ["London"]}}
    fleet = load("New+York hub 3\nhub London 4\nNew+York London 9\n", nodes=nodes)
    assert fleet.latency_ms.tolist() == [[0, 7], [7, 0]]


@pytest.mark.parametrize(
    ("text", "seen", "message"),
    [
        (GML, ["island", "twin-2"], "is in 2 parts, and no path leads from Island to Twin-2"),
        (GML, ["Twin"], "has no node 'Twin' .* Twin-[23].*aliases"),
        (GML.replace("Latitude 5", "Latitude 95"), [], "Latitude at Island is 95"),
        (GML.replace("target 1", "target 9"), [], "not valid as GML: .* 9"),
        ("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]", [], "has no latency"),
        ("<graphml><graph>", [], "not valid as GraphML: .* line 1"),
        ("a b 1\na b\n", [], "line 2 is not NODE NODE MILLISECONDS"),
        ("", [], "has no nodes"),
    ],
    ids=range(8),
)
def test_a_bad_map_is_refused_with_its_cause(load, text, seen, message):
    with pytest.raises(InputError, match=f"fleet.topology: .*{message}"):
        load(text, seen)


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        ("Abilene.graphml", 11),
        ("Cogentco.graphml", 197),
        ("DeutscheTelekom.graphml", 30),
        ("Geant2012.graphml", 40),
        ("Interoute.gml", 110),
        ("Interoute.graphml", 110),
        ("Kdl.graphml", 754),
        ("rocketfuel-1755.latencies.intra", 87),
    ],
)
def test_real_maps_load_with_latencies_that_fit_on_earth(name, nodes):
    fleet = build_fleet(FleetSettings(topology=data(f"topologies/{name}")))
    assert len(set(fleet.names)) == nodes
    assert 10 < fleet.latency_ms.max() < 400

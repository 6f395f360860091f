from restock.config import FleetSettings
from restock.service.engine.node_registry import MAX_INFERRED, Census


def test_listed_nodes_and_their_aliases_are_the_only_ones():
    census = Census(FleetSettings(nodes={"fra": {"aliases": ["frankfurt"]}}))
    assert [census.admits(name) for name in ("fra", "frankfurt", "lhr")] == [True, True, False]
    assert census.fleet().names == ("fra",)


def test_traffic_cannot_grow_a_fleet_without_bound():
    census = Census(FleetSettings())
    assert census.fleet() is None
    assert sum(census.admits(f"node-{number}") for number in range(5000)) == MAX_INFERRED
    assert len(census.fleet()) == MAX_INFERRED
    assert census.fleet() is census.fleet()

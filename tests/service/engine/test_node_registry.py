from restock.config import FleetSettings
from restock.service.engine.node_registry import MAX_INFERRED, NodeRegistry


def test_listed_nodes_and_their_aliases_are_the_only_ones():
    node_registry = NodeRegistry(FleetSettings(nodes={"fra": {"aliases": ["frankfurt"]}}))
    assert [node_registry.admit(name) for name in ("fra", "frankfurt", "lhr")] == [
        True,
        True,
        False,
    ]
    assert node_registry.fleet().names == ("fra",)


def test_traffic_cannot_grow_a_fleet_without_bound():
    node_registry = NodeRegistry(FleetSettings())
    assert node_registry.fleet() is None
    assert sum(node_registry.admit(f"node-{number}") for number in range(5000)) == MAX_INFERRED
    assert len(node_registry.fleet()) == MAX_INFERRED
    assert node_registry.fleet() is node_registry.fleet()

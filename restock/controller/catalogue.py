"""The one-line descriptions of presets and methods that `restock policies` prints.

A method's description is the first line of its docstring. The eviction rules are the exception:
each states its own `line`.
"""

from collections.abc import Mapping

from restock.controller.layout.partition import AUTO_PARTITIONS, PARTITIONS
from restock.controller.layout.route import AUTO_ROUTES, ROUTES
from restock.controller.placement import PLACEMENTS
from restock.controller.presets import AUTO, AUTO_EVICTIONS, PRESETS, Methods
from restock.controller.reaction import REACTIONS
from restock.model.eviction import EVICTIONS

_PRESETS = {
    "auto": "The default: learns rules for classes, and pins by demand",
    "edge-lru": "Every node for itself",
    "hash-lru": "Nearby nodes share keys by hash",
    "shield-lru": "Nearby nodes share a shield",
    "on-path-lru": "Every node on the way to the origin keeps a copy",
    "leconte": "Replicas follow losses",
    "gkatzikis": "Clusters of objects are placed whole",
    "tuncer": "Each group plans its own copies",
    "sourlas": "Keys are packed onto the nodes that want them",
    "najaflou": "Shields are chosen from traffic and load",
}


def catalogue() -> dict[str, dict[str, str]]:
    """For each policy setting, the names that it accepts and the description of each."""
    partitions = {name: partition.split for name, partition in PARTITIONS.items()}
    routes = {name: route.owners for name, route in ROUTES.items()}
    return {
        "name": {name: _preset_line(name, methods) for name, methods in PRESETS.items()},
        "partition": _trying(*AUTO_PARTITIONS) | _first_lines(partitions),
        "route": _trying("direct", *AUTO_ROUTES) | _first_lines(routes),
        "placement": _first_lines(PLACEMENTS),
        "reaction": _first_lines(REACTIONS),
        "eviction": _trying(*AUTO_EVICTIONS) | {n: rule.line for n, rule in EVICTIONS.items()},
    }


def _preset_line(name: str, methods: Methods) -> str:
    plain = Methods()._asdict()
    own = [f"{part}={m}".lower() for part, m in methods._asdict().items() if m != plain[part]]
    return f"{_PRESETS[name]}. {' '.join(own)}".strip()


def _trying(*names: str) -> dict[str, str]:
    return {
        AUTO: f"Whichever of {', '.join(names[:-1])} and {names[-1]} does best on recent traffic."
    }


def _first_lines(methods: Mapping[str, object]) -> dict[str, str]:
    return {name: (method.__doc__ or "").partition("\n")[0] for name, method in methods.items()}

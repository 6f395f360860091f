"""The latency between every two nodes, as the settings state it or as their names suggest."""

from difflib import get_close_matches

import numpy as np

from restock.config import FleetSettings
from restock.errors import InputError
from restock.model.fleet.geography import BASE_MS, MS_PER_KM, airport_of, distances_km
from restock.support.arrays import Floats
from restock.support.wording import some

DEFAULT_MS = 25.0


def latencies(settings: FleetSettings, names: tuple[str, ...], assumptions: list[str]) -> Floats:
    if isinstance(settings.latency_ms, dict):
        matrix = _from_pairs(settings, settings.latency_ms, names)
    elif settings.latency_ms is not None:
        matrix = np.full((len(names), len(names)), settings.latency_ms)
    else:
        matrix = _from_names(names, assumptions)
    np.fill_diagonal(matrix, 0)
    return matrix


def _from_pairs(
    settings: FleetSettings, pairs: dict[str, dict[str, float]], names: tuple[str, ...]
) -> Floats:
    number = {name: index for index, name in enumerate(names)}
    number = {
        alias: number[name] for name, node in settings.nodes.items() for alias in node.aliases
    } | number
    matrix = np.full((len(names), len(names)), np.nan)
    for near, row in pairs.items():
        if unknown := [name for name in (near, *row) if name not in number]:
            nearest = get_close_matches(unknown[0], names, n=1, cutoff=0)[0]
            raise InputError(
                f"fleet.latency_ms: {unknown[0]!r} is not in fleet.nodes; did you mean {nearest!r}?"
            )
        for far, ms in row.items():
            matrix[number[near], number[far]] = ms
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if missing := [f"{names[a]} to {names[b]}" for a, b in np.argwhere(np.isnan(matrix)) if a < b]:
        raise InputError(
            f"fleet.latency_ms: no latency from {some(missing)}; state every pair, or one number"
        )
    return matrix


def _from_names(names: tuple[str, ...], assumptions: list[str]) -> Floats:
    matrix = np.full((len(names), len(names)), DEFAULT_MS)
    if len(names) < 2:
        return matrix
    places = {index: place for index, name in enumerate(names) if (place := airport_of(name))}
    # A few codes among many other names are more likely chance than geography.
    if len(places) < 2 or 2 * len(places) <= len(names):
        assumptions.append(
            f"Any two nodes are taken to be {DEFAULT_MS:g} ms apart (set fleet.latency_ms)."
        )
        return matrix
    modelled = np.round(BASE_MS + MS_PER_KM * distances_km(list(places.values())))
    matrix[:] = typical = np.round(np.median(modelled[np.triu_indices(len(places), 1)]))
    matrix[np.ix_(list(places), list(places))] = modelled
    assumptions.append(
        f"Node names are taken as airport codes, {BASE_MS:g} ms plus {100 * MS_PER_KM:g} ms per "
        "100 km apart (set fleet.latency_ms)."
    )
    if others := [name for index, name in enumerate(names) if index not in places]:
        assumptions.append(
            f"No airport is known for {some(others)}, taken to be the median {typical:g} ms "
            "from every node."
        )
    return matrix

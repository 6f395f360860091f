"""What the caches really hold, where their agents say. For any other node the twin is believed.

| A report shows | So |
|---|---|
| A pin is not filled | A round asks for it again, and the copy that it replaces stays |
| An object cannot be pinned there | A round comes early, and puts it elsewhere |
| The node has lost most of its bytes | A round comes early |
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from restock.controller.state.pins import Pins
from restock.model.fleet.fleet import Fleet
from restock.model.node_reports import InventoryReport
from restock.support.arrays import Digests, Flags, Records, picked
from restock.support.hash_index import NONE
from restock.support.serialization import saved

_EMPTIED = 1 / 4
"""A node that holds less than this share of what it did has been emptied."""


@dataclass(frozen=True)
class Inventory:
    by_node: dict[int, InventoryReport]
    published: Pins
    """The reports cover only these."""

    @classmethod
    def of(
        cls, reports: Mapping[str, InventoryReport], fleet: Fleet, published: Pins
    ) -> "Inventory":
        known = reports.keys() & fleet.index.keys()
        return cls({fleet.index[name]: reports[name] for name in known}, published)

    def holds(self, copies: Records, guess: Flags) -> Flags:
        if not self.by_node:
            return guess
        held, told = guess.copy(), self.published.locate(copies) != NONE
        for node, report in self.by_node.items():
            here = told & (copies["node"] == node)
            held[here] = report.filled(copies["digest"][here])
        return held

    def refuses(self, copies: Records) -> Flags:
        refused = np.zeros(len(copies), bool)
        for node, report in self.by_node.items():
            if report.unpinnable:
                here = copies["node"] == node
                refused[here] = report.refused(copies["digest"][here])
        return refused

    def barred(self, digests: Digests) -> Flags | None:
        """For each of these objects and each node, whether it is refused. None if nothing is."""
        if not any(report.unpinnable for report in self.by_node.values()):
            return None
        barred = np.zeros((len(digests), len(self.published.bytes)), bool)
        for node, report in self.by_node.items():
            barred[:, node] = report.refused(digests)
        return barred

    def awaits_successor(self, drop: Records) -> Flags:
        """Which of these copies have others pinned, of which none is filled yet."""
        if not self.by_node:
            return np.zeros(len(drop), bool)
        holders = self.published.holders(drop["digest"])
        holders[np.arange(len(drop)), drop["node"]] = NONE
        pinned = holders != NONE
        filled = pinned.copy()
        filled[pinned] = self.holds(picked(self.published.records, holders[pinned]), pinned[pinned])
        waits: Flags = pinned.any(axis=1) & ~filled.any(axis=1)
        return waits


@saved("Stocktaker")
class InventoryMonitor:
    """Watches for reports that the next round should not wait with."""

    def __init__(self) -> None:
        self._most_bytes: dict[str, int] = {}
        """By node, the most that it has held since the last round."""

    def calls_for_round(self, reports: Mapping[str, InventoryReport], inventory: Inventory) -> bool:
        emptied = False
        for name, report in reports.items():
            most = self._most_bytes[name] = max(self._most_bytes.get(name, 0), report.held_bytes)
            emptied |= report.held_bytes < _EMPTIED * most
        return emptied or bool(inventory.refuses(inventory.published.records).any())

    def begin_round(self, reports: Mapping[str, InventoryReport]) -> None:
        self._most_bytes |= {name: report.held_bytes for name, report in reports.items()}

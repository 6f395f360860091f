"""What the caches really hold, according to their agents.

For a node with no report, the controller believes the plan simulation.

| A report shows | The controller's response |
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
"""A node counts as emptied if it holds less than this share of its peak bytes in this round."""


@dataclass(frozen=True)
class Inventory:
    """The inventory says which pins the real caches hold or refuse, from their agents' reports."""

    by_node: dict[int, InventoryReport]
    published: Pins
    """The pins that the fleet has been told of. The reports cover only these."""

    @classmethod
    def of(
        cls, reports: Mapping[str, InventoryReport], fleet: Fleet, published: Pins
    ) -> "Inventory":
        known = reports.keys() & fleet.index.keys()
        return cls({fleet.index[name]: reports[name] for name in known}, published)

    def holds(self, copies: Records, guess: Flags) -> Flags:
        """Whether each copy is filled. `guess` is the answer for copies that no report covers."""
        if not self.by_node:
            return guess
        held, told = guess.copy(), self.published.locate(copies) != NONE
        for node, report in self.by_node.items():
            here = told & (copies["node"] == node)
            held[here] = report.filled(copies["digest"][here])
        return held

    def refuses(self, copies: Records) -> Flags:
        """Whether each copy's node has reported that it cannot pin the object."""
        refused = np.zeros(len(copies), bool)
        for node, report in self.by_node.items():
            if report.unpinnable:
                here = copies["node"] == node
                refused[here] = report.refused(copies["digest"][here])
        return refused

    def barred(self, digests: Digests) -> Flags | None:
        """For each of these objects and each node, whether the node cannot pin the object.

        It is None if no node refuses anything.
        """
        if not any(report.unpinnable for report in self.by_node.values()):
            return None
        barred = np.zeros((len(digests), len(self.published.bytes)), bool)
        for node, report in self.by_node.items():
            barred[:, node] = report.refused(digests)
        return barred

    def awaits_successor(self, drop: Records) -> Flags:
        """Whether each copy's object is pinned at other nodes too, but filled at none of them."""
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
    """The inventory monitor watches the agents' reports for a reason to hold a round early."""

    def __init__(self) -> None:
        self._most_bytes: dict[str, int] = {}
        """By node name, the most bytes that the node has held since the last round."""

    def calls_for_round(self, reports: Mapping[str, InventoryReport], inventory: Inventory) -> bool:
        """Whether a node has been emptied, or cannot pin a copy that was published for it."""
        emptied = False
        for name, report in reports.items():
            most = self._most_bytes[name] = max(self._most_bytes.get(name, 0), report.held_bytes)
            emptied |= report.held_bytes < _EMPTIED * most
        return emptied or bool(inventory.refuses(inventory.published.records).any())

    def begin_round(self, reports: Mapping[str, InventoryReport]) -> None:
        self._most_bytes |= {name: report.held_bytes for name, report in reports.items()}

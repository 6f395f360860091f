"""How much the plan may change: copies in a round, and pre-filled bytes in any hour."""

from collections import deque

import numpy as np

from restock.controller.state.pins import bytes_by_node
from restock.model.fleet.fleet import by_new_number
from restock.support.arrays import Ints, Records
from restock.support.serialization import saved


@saved("Budget")
class Budget:
    """The budget records how many changes and pre-filled bytes the plan has used so far."""

    def __init__(self, nodes: int) -> None:
        self.changes = 0
        """The number of changes made since this round began."""
        self.filled = np.zeros(nodes, np.int64)
        """The bytes that each node was asked to pre-fill in the last hour."""
        self._fills: deque[tuple[float, Ints]] = deque()

    def advance(self, now: float) -> None:
        while self._fills and self._fills[0][0] < now - 3600:
            self.filled -= self._fills.popleft()[1]

    def spend(self, now: float, changes: int, fills: Records) -> None:
        self.changes += changes
        if len(fills):
            filled = bytes_by_node(fills, len(self.filled))
            self._fills.append((now, filled))
            self.filled += filled

    def renumbered(self, new_numbers: Ints, nodes: int, share: float) -> "Budget":
        """The same spending for renumbered nodes, scaled to a share of the keys."""
        budget = Budget(nodes)
        for time, filled in self._fills:
            scaled = (by_new_number(filled, new_numbers, nodes) * share).astype(np.int64)
            budget._fills.append((time, scaled))
            budget.filled += scaled
        return budget

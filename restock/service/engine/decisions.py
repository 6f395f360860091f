"""The latest changes to the plan, each with its reason in plain words."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from restock.model.fleet.fleet import Fleet
from restock.model.plan import Reason, Update
from restock.support.arrays import Records
from restock.support.serialization import saved

KEPT = 40
SHOWN_PER_UPDATE = 3

BECAUSE = {
    Reason.DEMAND: "demand for it earns the space",
    Reason.LOSSES: "a run of requests for it went to the origin",
    Reason.BUSY: "its other holders were too busy",
    Reason.REBALANCED: "a loss moved space to it from another object",
    Reason.RECREATED: "a node that held it went down",
    Reason.MANUAL: "an operator pinned it",
    Reason.INHERITED: "it was in the published plan, and there are no estimates to judge it by yet",
    Reason.OUTRANKED: "other objects save more in the same space",
    Reason.UNEARNED: "the space saves more as ordinary cache",
    Reason.NODE_DOWN: "the node is down or drained",
    Reason.FALLBACK: "the plan was losing to a layout with no pins",
    Reason.BANNED: "an operator banned it",
    Reason.UNPINNABLE: "the node's agent could not pin it",
    Reason.CHANGE_BUDGET: "the round's budget of changes is spent",
    Reason.FILL_BUDGET: "the node's budget for pre-fills is spent",
    Reason.LAST_COPY: "it is the last copy, and its successor is not filled yet",
}


@saved("Decision")
@dataclass(frozen=True)
class Decision:
    """One change to the plan, with its reason in plain words."""

    time: float
    round: int
    action: str
    """`pin`, `unpin` or `regroup`."""
    because: str
    node: str | None = None
    key: str | None = None
    size: int | None = None


@saved("Decisions")
class Decisions:
    """The latest decisions, and counts of all that there have been."""

    def __init__(self) -> None:
        self.latest: deque[Decision] = deque(maxlen=KEPT)
        """Newest first. Of a large update, only the changes with the most at stake."""
        self.evicted = self.repartitions = 0
        self.updates: dict[str, int] = {}

    def record(self, update: Update, fleet: Fleet) -> None:
        self.updates[update.cause] = self.updates.get(update.cause, 0) + 1
        self.evicted += len(update.unpinned)
        self._show("unpin", update.unpinned, update, fleet)
        self._show("pin", update.pinned, update, fleet)
        if update.layout is not None:
            self.repartitions += 1
            because = update.layout_reason or f"the {update.cause} changed"
            self.latest.appendleft(Decision(update.time, update.round, "regroup", because))

    def _show(self, action: str, changes: Records, update: Update, fleet: Fleet) -> None:
        shown = changes[np.argsort(changes["gain"])[-SHOWN_PER_UPDATE:]]
        for digest, node, size, reason in shown[["digest", "node", "size", "reason"]].tolist():
            copy = fleet.names[node], update.keys[digest], size
            self.latest.appendleft(
                Decision(update.time, update.round, action, BECAUSE[Reason(reason)], *copy)
            )

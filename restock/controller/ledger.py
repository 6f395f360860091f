"""The pins that are planned, those that the fleet has been told of, and what changing them cost.

The two are the same, except while the guard finds the plan losing.
"""

import numpy as np

from restock.controller.budget import Budget
from restock.controller.pins import Moves, Pins, because, made_for
from restock.controller.situation import Situation
from restock.controller.transition import Allowance, transition
from restock.model.arrays import Flags, Records, joined, picked
from restock.model.index import NONE
from restock.model.plan import Reason, no_changes

_REFUSALS = Reason.CHANGE_BUDGET, Reason.FILL_BUDGET, Reason.LAST_COPY
_FIRM = Reason.MANUAL, Reason.BUSY, Reason.LOSSES
"""These pins answer an operator or a real fleet's trouble, so they stand during a fallback."""


class Ledger:
    def __init__(self, planned: Pins, budget: Budget, fallback: bool) -> None:
        self.planned = planned
        self.published = _firm(planned) if fallback else planned
        self.budget = budget
        self.waiting = Moves()
        """What to try again in the next window."""
        self.refused = no_changes()
        """The latest moves that were put off in this round, with the reasons."""
        self.refusals = {reason.label: 0 for reason in _REFUSALS}
        self._withholding = fallback

    def begin_round(self) -> None:
        self.budget.changes, self.refused = 0, no_changes()

    def make(self, wanted: Moves, situation: Situation, now: float, length: float) -> Moves:
        """Change the plan by as many of these moves as the rules allow.

        While a round's `length` is under an hour, it leaves some of the fill budget to the next.
        """
        budget = self.budget
        budget.advance(now)
        pace = min(max(length / 3600, 1 / 8), 1)
        allowance = Allowance(
            situation.limit,
            ((situation.fill_budget - budget.filled) * pace).astype(np.int64),
            max(int(situation.policy.max_changes * situation.scope) - budget.changes, 0),
        )

        def filled(copies: Records) -> Flags:
            return situation.twin.holds(copies, unknown=True)

        made, waiting, refused, changes = transition(self.planned, wanted, allowance, filled)
        budget.spend(now, changes, picked(made.add, made.add["fill"]))
        self.planned = self.planned.after(made)
        self.waiting = waiting if made else Moves()
        if len(refused):
            self.refused = refused
            for reason in _REFUSALS:
                self.refusals[reason.label] += int(np.count_nonzero(refused["reason"] == reason))
        return made

    def publish(self, made: Moves, fallback: bool) -> Moves:
        """What to tell the fleet, now that the plan has had these moves."""
        before, self.published = self.published, _firm(self.planned) if fallback else self.planned
        in_step, self._withholding = not (fallback or self._withholding), fallback
        if in_step:
            return made
        added = picked(made.add, self.published.locate(made.add) != NONE)
        dropped = picked(made.drop, before.locate(made.drop) != NONE)
        shown = _missing(
            _missing(self.published.records, before), Pins.of(len(before.bytes), added)
        )
        gone = _missing(
            _missing(before.records, self.published), Pins.of(len(before.bytes), dropped)
        )
        return Moves(joined(added, shown), joined(dropped, because(gone, Reason.FALLBACK)))


def _firm(pins: Pins) -> Pins:
    return Pins.of(len(pins.bytes), picked(pins.records, made_for(pins.records, *_FIRM)))


def _missing(records: Records, pins: Pins) -> Records:
    return picked(records, pins.locate(records) == NONE)

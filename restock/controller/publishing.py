"""What the fleet is told. That is the plan, except while the guard finds the plan losing."""

from restock.controller.pins import Moves, Pins, because, made_for
from restock.model.arrays import joined, picked
from restock.model.index import NONE
from restock.model.plan import Reason


def firm_pins(pins: Pins) -> Pins:
    """Those that answer an operator or a real fleet's trouble, and so stand during a fallback."""
    firm = made_for(pins.records, Reason.MANUAL, Reason.BUSY, Reason.LOSSES)
    return Pins.of(len(pins.bytes), picked(pins.records, firm))


def moves_between(before: Pins, after: Pins, made: Moves) -> Moves:
    """`made` are the plan's own moves, which keep their flags and reasons where they apply."""
    nodes = len(before.bytes)
    added = picked(made.add, after.locate(made.add) != NONE)
    new = (before.locate(after.records) == NONE) & (
        Pins.of(nodes, added).locate(after.records) == NONE
    )
    dropped = picked(made.drop, before.locate(made.drop) != NONE)
    gone = (after.locate(before.records) == NONE) & (
        Pins.of(nodes, dropped).locate(before.records) == NONE
    )
    withdrawn = because(picked(before.records, gone), Reason.FALLBACK)
    return Moves(joined(added, picked(after.records, new)), joined(dropped, withdrawn))

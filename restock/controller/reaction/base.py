"""The interface of a reaction, and the one that does nothing."""

from restock.controller.pins import Moves
from restock.controller.situation import Situation
from restock.model.arrays import Ints, Records
from restock.model.plan import no_changes
from restock.model.state import saved


@saved
class Reaction:
    def react(self, situation: Situation, now: float, runs: Ints, busy: Records) -> Moves:
        """Answer a window's losses: the rows of `demand` with a run, and the `busy` records."""
        return Moves()

    def close_round(self, situation: Situation, now: float) -> Records:
        """Learn from the round that is ending, and return the pins that the next must keep."""
        return no_changes()

"""The interface of a reaction, and the one that does nothing."""

from typing import NamedTuple

from restock.controller.state.context import PlanningContext
from restock.controller.state.pins import Moves
from restock.model.plan import no_changes
from restock.support.arrays import Ints, Records
from restock.support.serialization import saved


class WindowLosses(NamedTuple):
    """What a reaction answers."""

    losses: Records
    """`LOSS` records: the fleet's own while it reports any, or else the twin's."""
    runs: Ints
    """The rows of `demand` that now have a run of `absent` losses."""
    requests: Records
    """The `REQUEST` records of the keys in the sample."""
    sample: float


@saved("Reaction")
class Reaction:
    """Losses wait for the next round."""

    def react(self, context: PlanningContext, now: float, window: WindowLosses) -> Moves:
        return Moves()

    def close_round(self, context: PlanningContext, now: float) -> Records:
        """Learn from the round that is ending, and return the pins that the next must keep."""
        return no_changes()

    def standing(self, context: PlanningContext) -> Records:
        """The pins to keep as well, where no placement will decide on them."""
        return no_changes()

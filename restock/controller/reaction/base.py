"""The interface of a reaction, and the one that does nothing."""

from typing import NamedTuple

from restock.controller.state.context import PlanningContext
from restock.controller.state.pins import Moves
from restock.model.plan import no_changes
from restock.support.arrays import Ints, Records
from restock.support.serialization import saved


class WindowLosses(NamedTuple):
    """These are one window's losses and requests, which a reaction responds to."""

    losses: Records
    """`LOSS` records: the real fleet's while it reports any, or else the plan simulation's."""
    runs: Ints
    """The rows of `demand` that now have a run of `absent` losses."""
    requests: Records
    """The `REQUEST` records of the keys in the sample."""
    sample: float


@saved("Reaction")
class Reaction:
    """Losses wait for the next round.

    A reaction is a rule for changing pins between rounds, in response to losses. This base class
    changes nothing, and is the reaction `none`.
    """

    def react(self, context: PlanningContext, now: float, window: WindowLosses) -> Moves:
        """The moves to make in response to one window's losses."""
        return Moves()

    def close_round(self, context: PlanningContext, now: float) -> Records:
        """Learn from the round that is ending, and return the pins that the next must keep."""
        return no_changes()

    def standing(self, context: PlanningContext) -> Records:
        """Further pins that a round must keep if the policy has no placement to decide on them."""
        return no_changes()

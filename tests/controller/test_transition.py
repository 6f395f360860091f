import numpy as np

from restock.controller.planning.transition import Allowance, transition
from restock.controller.state.pins import Moves, Pins
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Reason
from tests.fleets import copies, two_regions

FLEET = build_fleet(two_regions().fleet)
OLD = copies(FLEET, ("a1", "x", 60), reason=Reason.OUTRANKED)
MOVE = Moves(copies(FLEET, ("a2", "x", 60), ("a1", "y", 60), fill=True), OLD)


def step(pins, wanted, fill_bytes=1000, changes=100):
    allowance = Allowance(np.full(6, 100), np.full(6, fill_bytes), changes)
    return transition(pins, wanted, allowance, lambda held: np.ones(len(held), bool))


def test_a_new_copy_exists_before_the_last_old_one_goes():
    pins = Pins.of(6, OLD)
    first = step(pins, MOVE)
    assert first.made.add[["node", "fill"]].tolist() == [(1, True)]
    assert len(first.made.drop) == 0
    assert set(first.refused["reason"]) == {Reason.LAST_COPY}
    second = step(pins.after(first.made), first.waiting)
    assert (second.made.drop["node"].tolist(), second.made.add["node"].tolist()) == ([0], [0])


def test_an_object_stays_where_it_is_while_its_move_cannot_be_filled():
    done = step(Pins.of(6, OLD), MOVE, fill_bytes=59)
    assert not done.made
    assert Reason.FILL_BUDGET in done.refused["reason"]


def test_a_new_pin_beyond_the_fill_budget_is_left_to_fill_on_a_miss():
    wanted = copies(FLEET, ("a1", "x", 40), ("a1", "y", 40), fill=True, gain=[1, 2])
    done = step(Pins.of(6, OLD[:0]), Moves(wanted), fill_bytes=50)
    assert done.made.add[["gain", "fill"]].tolist() == [(2, True), (1, False)]


def test_the_change_budget_goes_to_the_best_copies_and_never_holds_up_a_ban():
    wanted = copies(FLEET, ("b1", "p", 10), ("b1", "q", 10), gain=[1, 2])
    banned = copies(FLEET, ("a1", "x", 60), reason=Reason.BANNED)
    done = step(Pins.of(6, OLD), Moves(wanted, banned), changes=1)
    assert (done.made.add["gain"].tolist(), len(done.made.drop)) == ([2], 1)
    assert done.refused[["gain", "reason"]].tolist() == [(1, Reason.CHANGE_BUDGET)]

"""The guard's verdicts, on scores that are given to it."""

import pytest

from restock.config import PolicySettings
from restock.controller.layout.layouts import Choice, Layouts
from restock.controller.simulation.guard import Guard
from restock.model.fleet.inference import build_fleet
from restock.simulator import Score
from restock.simulator.outcomes import LATENCY_MS, ORIGIN_BYTES, REQUESTS, SENT
from tests.fleets import two_regions

FLEET = build_fleet(two_regions(nodes=["a1"]).fleet)
LRU, GDSF = (100, 0.5), (80, 0.6)


def score(ms, origin_share, requests):
    """The requests are for 1MB each."""
    made = Score.zero(1)
    totals = requests, requests * ms, requests * 1e6, requests * 1e6 * origin_share
    made.by_node[0, [REQUESTS, LATENCY_MS, SENT, ORIGIN_BYTES]] = totals
    return made


def verdicts(plans, gdsf=GDSF, requests=10_000, turnovers=100, **policy):
    """For each round's plan, the eviction rule that the guard falls back to, or None."""
    layouts = [Layouts(FLEET).build(Choice(eviction=name)) for name in ("lru", "gdsf")]
    guard, found = Guard(FLEET, 1, layouts), []
    for plan in [LRU, *plans]:
        for rival, figures in zip(guard._rivals, (LRU, gdsf), strict=True):
            rival.score = score(*figures, requests)
        guard.judge(score(*plan, requests), PolicySettings(**policy), 0, turnovers)
        found.append(guard.fallback and guard.fallback.layout.eviction)
    return found[1:]


@pytest.mark.parametrize(
    ("plan", "gdsf", "fallback"),
    [
        ((90, 0.3), GDSF, None),
        ((104, 0.1), GDSF, "lru"),  # it saves bytes, but is slower than LRU
        ((90, 0.55), GDSF, "lru"),  # it is faster, but takes more bytes than LRU
        ((90, 0.4), (80, 0.45), "gdsf"),
    ],
)
def test_a_plan_must_not_lose_to_a_plain_layout_in_latency_or_origin_bytes(plan, gdsf, fallback):
    assert verdicts([plan], gdsf) == [fallback]


def test_an_operators_prices_lift_the_limits():
    assert verdicts([(104, 0.1)], origin_cost=100) == [None]
    assert verdicts([(70, 0.9)], origin_cost=0) == [None]


def test_on_few_requests_it_acts_on_a_heavy_loss_and_not_on_a_slight_one():
    assert verdicts([(300, 0.9)], requests=60) == ["lru"]
    assert verdicts([(102, 0.5)], requests=60) == [None]


def test_caches_that_turn_over_slowly_are_not_rerouted_for_a_slight_gain():
    assert verdicts([(85, 0.45)], (80, 0.45)) == ["gdsf"]
    assert verdicts([(85, 0.45)], (80, 0.45), turnovers=0.5) == [None]


def test_one_poor_round_is_borne_and_a_collapse_is_not():
    good = [(90, 0.4)] * 30
    assert not any(verdicts([*good, (103, 0.5), *good]))
    assert verdicts([*good, (200, 0.8)])[-1] == "lru"

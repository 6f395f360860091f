import numpy as np
import pytest

from restock.service.engine.shadows import BUCKETS, compare
from restock.simulator import Score
from restock.simulator.outcomes import LATENCY_MS


def difference(before, after, ripe=True):
    control, trial = Score.zero(BUCKETS), Score.zero(BUCKETS)
    control.by_node[:, LATENCY_MS], trial.by_node[:, LATENCY_MS] = before, after
    return compare(control, trial, LATENCY_MS, ripe)


def test_the_same_gain_on_every_set_of_keys_is_certain_once_there_is_enough_traffic():
    before = np.arange(1.0, BUCKETS + 1)
    found = difference(before, 0.9 * before)

    assert (found.change, found.margin) == pytest.approx((-0.1, 0))
    assert found.verdict == "better"
    assert difference(before, 1.1 * before).verdict == "worse"
    assert difference(before, 0.9 * before, ripe=False).verdict == "too early"


def test_no_difference_and_no_traffic_are_unclear():
    assert difference(5, 5).verdict == difference(0, 0).verdict == "unclear"


def test_the_interval_holds_the_true_change_about_95_times_in_100():
    random = np.random.default_rng(0)
    held = 0
    for _ in range(1000):
        before = random.gamma(20, size=BUCKETS)
        found = difference(before, before * random.normal(0.97, 0.1, BUCKETS))
        held += abs(found.change + 0.03) <= found.margin
    assert 925 <= held <= 975  # 950, give or take 3.6 standard deviations

"""`make fleet` is a scale model, in which the controller must choose as it does at full size."""

import pytest

from benchmarks.fleet_workload import predicted, scaled, sliced
from restock import Settings
from tests.needs import data


def test_the_scale_model_replays_as_the_log_does_at_full_size(tmp_path):
    requests = sliced(str(data("traces/cran-week1.csv.gz")), 20_000)
    small, settings, _ = scaled(requests, rate=200)
    full = predicted(requests, Settings(), tmp_path)["auto"]
    model = predicted(small, Settings.model_validate(settings), tmp_path)["auto"]
    for figure in ("hit_ratio", "origin_bytes_ratio"):
        assert model[figure] == pytest.approx(full[figure], abs=0.025)

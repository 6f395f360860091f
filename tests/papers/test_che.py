import numpy as np
import pytest

from restock.model.fleet.inference import build_fleet
from restock.model.plan import Layout
from restock.model.traffic.events import encode_requests, request_frame
from restock.papers.che import hit_chances
from restock.simulator import Simulator
from restock.simulator.workloads import zipf
from tests.fleets import two_regions


@pytest.mark.parametrize(
    ("skew", "size_spread", "capacity"),
    [(0.1, 0, 2e7), (0.7, 0, 5e6), (1.2, 0, 1e7), (0.8, 1, 3e7)],
)
def test_the_approximation_is_within_a_point_of_the_simulator(skew, size_spread, capacity):
    fleet = build_fleet(two_regions(int(capacity), nodes=["a1"]).fleet)
    frame = zipf([["a1"]], 100_000, 3600, objects=1000, skew=skew, size_spread=size_spread)
    requests = encode_requests(request_frame(frame), fleet).events
    hits = ~Simulator(fleet, Layout.direct(1)).serve(requests)["origin"][10_000:]
    _, first, rates = np.unique(requests["digest"], return_index=True, return_counts=True)
    chances = hit_chances(rates, requests["size"][first], capacity)
    assert np.average(chances, weights=rates) == pytest.approx(hits.mean(), abs=0.01)


def test_even_demand_hits_by_the_share_that_fits_and_an_object_too_large_never():
    chances = hit_chances(np.ones(5), np.array([10, 10, 10, 10, 31]), 30)
    assert chances == pytest.approx([0.75, 0.75, 0.75, 0.75, 0])
    assert hit_chances(np.array([1.0, 0]), np.array([10, 10]), 30).tolist() == [1, 0]

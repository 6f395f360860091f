"""Keys that never repeat, on caches so large that no simulated one would ever evict them."""

import numpy as np
import polars as pl
import pytest

from restock.controller import Controller
from restock.model.fleet.inference import build_fleet
from restock.model.plan import Reason
from restock.model.traffic.events import encode_requests, request_frame
from restock.model.traffic.summary import summarize
from restock.support.serialization import state_of
from tests.fleets import NODES, two_regions

POPULAR, FLOOD = 20, 5000


def minute(number, flood):
    """Popular object n gets n + 1 requests a minute."""
    keys = [f"/popular/{n}" for n in range(POPULAR) for _ in range(n + 1)]
    keys += ["/newcomer"] * 30 * (number >= 30)
    keys += [f"/flood/{number}/{n}" for n in range(flood)]
    times = 60 * (number + np.random.default_rng(number).random(len(keys)))
    nodes = np.resize(NODES, len(keys))
    return request_frame(pl.DataFrame({"time": times, "node": nodes, "key": keys, "size": 1000}))


def bytes_in(state):
    if isinstance(state, dict):
        state = list(state.values())
    if isinstance(state, list):
        return sum(map(bytes_in, state))
    return state.nbytes if isinstance(state, np.ndarray) else len(str(state))


def rates(controller, key):
    return [node.rate for node in controller.explain(key).nodes]


def test_a_flood_leaves_the_state_bounded_and_popular_objects_old_and_new_their_estimates():
    settings = two_regions("1TB", policy={"max_objects": 1000, "max_copies": 10_000})
    fleet = build_fleet(settings.fleet)
    flooded, calm = Controller(fleet, settings.policy), Controller(fleet, settings.policy)
    sizes = []
    for number in range(60):
        for controller, flood in ((flooded, FLOOD * (number >= 5)), (calm, 0)):
            batch = encode_requests(minute(number, flood), fleet)
            controller.step(*summarize(batch, settings.stream))
        assert flooded.status().objects <= 1250
        sizes.append(bytes_in(state_of(flooded)))

    # The longest memory is that of recent requests, which is full by minute 25.
    assert np.mean(sizes[45:]) < 1.05 * np.mean(sizes[30:45])
    for key in ["/newcomer", *(f"/popular/{n}" for n in range(POPULAR))]:
        assert rates(flooded, key) == pytest.approx(rates(calm, key), rel=1e-4)
        assert sum(rates(calm, key)) > 0
    planned = Reason.DEMAND, Reason.LOSSES, Reason.FALLBACK  # the guard may withhold the pins
    assert any(node.reason in planned for node in flooded.explain("/newcomer").nodes)

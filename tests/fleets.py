"""Small fleets and traffic for tests, and a way to run the controller on them."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from restock.config import Settings
from restock.config.loading import merge
from restock.controller import Controller
from restock.model.fleet.inference import build_fleet
from restock.model.plan import CHANGE
from restock.model.traffic.events import LOSS_SCHEMA, encode_losses, encode_requests, request_frame
from restock.model.traffic.keys import digest_of
from restock.model.traffic.summary import summarize
from restock.simulator import OUTCOME, Score, Simulator

REGIONS = ("a1", "a2", "a3"), ("b1", "b2", "b3")
NODES = [name for region in REGIONS for name in region]


def two_regions(capacity="20MB", nodes=NODES, node=None, **sections):
    """Nodes are 10 ms apart within a region, 80 ms across, and 100 ms from the origin."""
    fleet = {
        "nodes": {name: {"capacity": capacity, "origin_ms": 100, **(node or {})} for name in nodes},
        "latency_ms": {
            near: {far: 10 if near[0] == far[0] else 80 for far in nodes if far > near}
            for near in nodes
        },
    }
    return Settings.model_validate(merge({"fleet": fleet}, sections))


def on_a_line(places_ms):
    """A fleet of up to ten equal nodes at these points, each 100 ms from the origin."""
    places = {f"n{number}": place for number, place in enumerate(places_ms)}
    fleet = {
        "nodes": {name: {"capacity": "20MB", "origin_ms": 100} for name in places},
        "latency_ms": {a: {b: abs(x - y) for b, y in places.items()} for a, x in places.items()},
    }
    return build_fleet(Settings.model_validate({"fleet": fleet}).fleet)


def requests(fleet, *rows):
    """`REQUEST` records from (node, key, size) or (node, key, size, ttl), a second apart."""
    columns = ("time", "node", "key", "size", "ttl")
    rows = [dict(zip(columns, (float(at), *row), strict=False)) for at, row in enumerate(rows)]
    return encode_requests(request_frame(pl.DataFrame(rows)), fleet).events


def copies(fleet, *rows, **flags):
    """`CHANGE` records from (node, key, size)."""
    records = np.zeros(len(rows), CHANGE)
    records["node"] = [fleet.index[node] for node, _, _ in rows]
    records["digest"] = [digest_of(key) for _, key, _ in rows]
    records["size"] = [size for _, _, size in rows]
    for flag, value in flags.items():
        records[flag] = value
    return records


def losses(key, node, reason, times, peer=None):
    rows = [(float(time), node, key, reason, peer) for time in times]
    return pl.DataFrame(rows, LOSS_SCHEMA, orient="row")


def plain(update):
    layout = update.layout and (update.layout.owners.tolist(), update.layout.eviction)
    return update.time, update.cause, update.pinned.tolist(), update.unpinned.tolist(), layout


@dataclass
class Run:
    """A controller and a simulated fleet that follows it, fed a stretch of traffic at a time."""

    settings: Settings
    updates: list = field(default_factory=list)
    pins: dict = field(default_factory=dict)
    """The size of each (node name, key) that a follower of the updates has pinned."""

    def __post_init__(self):
        self.fleet = build_fleet(self.settings.fleet)
        self.controller = Controller(self.fleet, self.settings.policy, self.settings.stream.sample)
        self.simulator = Simulator(self.fleet, self.controller.layout)

    def play(self, frame, reported=None, after_update=lambda update: None):
        """Returns the `OUTCOME` records. `reported` are losses from a real fleet."""
        batch = encode_requests(request_frame(frame), self.fleet)
        lost = None if reported is None else encode_losses(reported, self.fleet)
        outcomes = [np.zeros(0, OUTCOME)]
        for summary in summarize(batch, self.settings.stream, lost):
            first, last = np.searchsorted(batch.events["time"], [summary.start, summary.end])
            outcomes.append(self.simulator.serve(batch.events[first:last]))
            if update := self.controller.step(summary):
                outcomes.append(self.simulator.apply(update))
                self.follow(update)
                after_update(update)
        return np.concatenate(outcomes, dtype=OUTCOME)

    def follow(self, update):
        self.updates.append(update)
        for digest, node in update.unpinned[["digest", "node"]].tolist():
            del self.pins[self.fleet.names[node], update.keys[digest]]
        for digest, node, size in update.pinned[["digest", "node", "size"]].tolist():
            self.pins[self.fleet.names[node], update.keys[digest]] = size

    def holders(self, key):
        return sorted(node for node, pinned in self.pins if pinned == key)

    def score(self, outcomes):
        score = Score.zero(len(self.fleet))
        score.add(outcomes)
        return score

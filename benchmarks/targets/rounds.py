"""One round of `auto` on 100 nodes, each in a process of its own so that its memory shows.

python -m benchmarks.targets.rounds OBJECTS
"""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.targets.measuring import START, Row, cost_of
from restock.config import Settings
from restock.controller import Controller
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import LOSS, REQUEST, Batch
from restock.model.traffic.keys import digests_of
from restock.model.traffic.summary import summarize

NODES, OBJECTS = 100, 1_000_000
ROUNDS = 4
REQUESTS_AN_OBJECT = 2
"""In each round's hour, by Zipf with exponent 0.9. Beforehand, each object is asked for once."""
SHARE_HELD = 0.1
"""What the whole fleet has room for, of all the objects' bytes."""


def fleet_settings(capacity):
    """Nodes lie at random on a square that takes 150 ms to cross, with the origin at a corner."""
    points = np.random.default_rng(0).random((NODES, 2)) * 150
    apart = np.linalg.norm(points[:, None] - points, axis=2) + 1
    names = [f"n{number:03}" for number in range(NODES)]
    origin_ms = np.linalg.norm(points, axis=1) + 100
    return {
        "nodes": {name: {"origin_ms": ms} for name, ms in zip(names, origin_ms, strict=True)},
        "capacity": capacity,
        "latency_ms": {
            name: {names[other]: apart[number, other] for other in range(number)}
            for number, name in enumerate(names)
            if number
        },
    }


def timed_rounds(objects):
    """The seconds that each of the last rounds takes, and the pins that they leave."""
    random = np.random.default_rng(0)
    keys = [f"/packages/{number % 97}/release-{number}.tar.gz" for number in range(objects)]
    digests, sizes = digests_of(keys), 1000 + np.arange(objects) * 7919 % 2_000_000
    weights = np.arange(1, objects + 1) ** -0.9
    fleet = fleet_settings(int(sizes.sum() * SHARE_HELD / NODES))
    settings = Settings(fleet=fleet, stream={"sample": 0.05}, policy={"max_objects": objects})
    controller = Controller(build_fleet(settings.fleet), settings.policy, settings.stream.sample)

    def step(ranks, minute):
        events = np.zeros(len(ranks), REQUEST)
        events["time"], events["ttl"] = START + 60 * minute, np.inf
        events["digest"], events["node"] = digests[ranks], random.integers(NODES, size=len(ranks))
        events["size"] = events["sent"] = sizes[ranks]
        named = {int(digests[rank]): keys[rank] for rank in np.unique(ranks).tolist()}
        [summary] = summarize(Batch(events, named), settings.stream, Batch(np.zeros(0, LOSS), {}))
        before, began = controller.rounds, time.perf_counter()
        controller.step(summary)
        return [time.perf_counter() - began] * (controller.rounds - before)

    seconds = step(random.permutation(objects), 0)
    for minute in range(15, 60 * ROUNDS + 1, 15):
        count = objects * REQUESTS_AN_OBJECT // 4
        if minute % 60 == 0:
            controller.plan_now()
        seconds += step(random.choice(objects, count, p=weights / weights.sum()), minute)
    assert controller.status().objects == objects
    return seconds[-3:], len(controller.pins().pinned)


def rounds(_):
    def measure(objects):
        module = "-m", "benchmarks.targets.rounds"
        cost = cost_of(sys.executable, *module, objects, cwd=Path(__file__).parents[2])
        return float(cost.output.split()[0]), cost.gigabytes

    (tenth, _), (seconds, gigabytes) = measure(OBJECTS // 10), measure(OBJECTS)
    yield Row(
        f"A round for {OBJECTS:,} objects on {NODES} nodes",
        f"{seconds:.1f} s, {gigabytes:.2f} GB",
        f"a tenth of the objects, {tenth:.2f} s",
        f"{seconds / tenth:.1f} times its cost",
        "10 s, 2 GB, 13 times",
        seconds < 10 and gigabytes < 2 and seconds <= 13 * tenth,
    )


if __name__ == "__main__":
    seconds, pins = timed_rounds(int(sys.argv[1]))
    print(np.median(seconds), pins)

"""Learning families and classes from generated traffic whose kinds of content are known."""

import numpy as np
import polars as pl

from restock.config import PolicySettings
from restock.controller.classes.classifier import Classifier
from restock.controller.classes.families import MAX_FAMILIES
from restock.model.classes import MAX_CLASSES, class_numbers, class_of
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import encode_requests, request_frame
from tests.fleets import two_regions

FLEET = build_fleet(two_regions().fleet)


def traffic(pattern, size, requests=2000, objects=200, ttl=None, seed=0):
    random = np.random.default_rng(seed)
    keys = [pattern.format(n) for n in random.integers(objects, size=requests)]
    times = np.sort(random.random(requests)) * 86400
    frame = pl.DataFrame({"time": times, "node": "a1", "key": keys, "size": size, "ttl": ttl})
    return request_frame(frame)


def learned(classifier, *frames):
    batch = encode_requests(pl.concat(frames), FLEET)
    classifier.families.observe(batch.events, batch.keys)
    classifier.families.close_round(1)
    return classifier.learn(PolicySettings())


def mirror(seed=0):
    return (
        traffic("/pkg/p{}/v1.tgz", 200_000, seed=seed),
        traffic("/pkg/p{}/v1.sig", 500, seed=seed),
        traffic("/pkg/llvm/v{}.tgz", 300_000_000, 100, 10, seed=seed),
        traffic("/iso/{}.iso", 400_000_000, 100, 10, seed=seed),
        traffic("/index/{}.json", 500, ttl=60.0, seed=seed),
    )


def test_families_that_behave_alike_share_a_class_and_a_new_key_joins_its_familys():
    classes = learned(Classifier(), *mirror())
    keys = "/pkg/new/v9.tgz", "/pkg/new/v9.sig", "/pkg/llvm/v99.tgz", "/index/new.json"
    small, tiny, huge, brief = (class_of(key, class_numbers(classes)) for key in keys)
    assert len({small, tiny, huge, brief}) == 4
    assert class_of("/iso/new.iso", class_numbers(classes)) == huge
    assert {*classes[huge].families} == {"/pkg/llvm/*.tgz", "/iso/*.iso"}
    assert classes[huge].traits.startswith("very large")
    assert "fresh for" in classes[brief].traits


def test_more_of_the_same_traffic_moves_no_key_to_another_class():
    classifier = Classifier()
    keys = pl.concat(mirror())["key"].unique().to_list()
    rounds = [class_numbers(learned(classifier, *mirror(seed))) for seed in range(5)]
    assert len({tuple(class_of(key, numbers) for key in keys) for numbers in rounds[1:]}) == 1


def test_a_flood_of_directories_leaves_the_plan_small_and_a_busy_newcomer_is_still_found():
    classifier = Classifier()
    for seed in range(3):
        flood = traffic("/{0}/{0}/{0}.e{0}", 1000, 10_000, 10**6, seed=seed)
        classes = learned(classifier, flood, *[traffic("/new/{}.iso", 10**9, 200)] * (seed == 2))
    numbers = class_numbers(classes)
    assert (len(classes) <= MAX_CLASSES, len(numbers) <= MAX_FAMILIES) == (True, True)
    assert "/new/*.iso" in numbers

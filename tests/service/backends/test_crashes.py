"""kill -9 at seeded points of real processes, one life after another, on the real broker."""

import random
import signal

import polars as pl

from devtools import plain
from devtools.deployment import FLAGS, assert_undisturbed, incidents, published, send
from devtools.forked import Fork, ForkedService, expire_members, plan_unless_held
from devtools.service import on, traffic
from devtools.waiting import wait_until
from restock.producers.topics import ensure_topics

BEFORE, AFTER = False, True
POINTS = [
    # The function, whether before or after it, and the range of the call that is the last.
    ("restock.service.engine.engine.Engine.step", AFTER, 1, 12),  # while replaying or deciding
    ("restock.service.backends.kafka.leader.Leader.accept", BEFORE, 2, 6),
    ("restock.producers.writer.Writer.send", AFTER, 3, 60),
    ("restock.producers.transactions.TransactionalWriter.fence", AFTER, 1, 1),
    ("restock.producers.transactions.TransactionalWriter.mark", AFTER, 2, 8),
    ("restock.producers.plans.PlanProducer.publish", AFTER, 1, 2),  # sent, and not committed
    ("restock.producers.plans.PlanProducer.confirm", BEFORE, 1, 2),  # published, no checkpoint
    ("restock.service.backends.kafka.checkpoint.Checkpoints.save", BEFORE, 1, 1),
    ("os.fsync", BEFORE, 1, 1),  # the draft is written
    ("pathlib.Path.replace", AFTER, 1, 1),  # the checkpoint has become the previous one
]
SMALL_STEPS = {
    "restock.service.backends.kafka.leader.COMMIT_SECONDS": 0,
    "restock.consumers.events._FETCH_BYTES": 3000,
}


def test_after_kill_9_anywhere_counts_are_exact_and_plans_are_an_uninterrupted_runs(
    topics, tmp_path
):
    requests = traffic(hours=12)
    losses = requests.gather_every(7).select(
        "time", "node", "key", reason=pl.lit("absent"), peer=pl.lit(None, pl.String)
    )
    ensure_topics(topics)
    for part in requests.iter_slices(3600):
        plain.send(topics, "requests", [b"junk"])
        send(topics, part, events_a_record=100)
    plain.send(topics, "losses", [part.write_ndjson().encode() for part in losses.iter_slices(100)])

    chance, arguments = random.Random(8), ["run", *FLAGS, *on(topics)]
    for name, after, first, last in chance.sample(POINTS * 2, 2 * len(POINTS)):
        interval = {
            "restock.service.backends.kafka.checkpoint.INTERVAL_SECONDS": chance.choice([0, 3600])
        }
        trap = name, chance.randint(first, last), after
        env = {"RESTOCK_HTTP__LISTEN": "127.0.0.1:0"}
        life = Fork(tmp_path, arguments, env, SMALL_STEPS | interval, trap)
        ended = life.wait(120)
        life.kill()
        assert ended == -signal.SIGKILL, (trap, (tmp_path / "service.log").read_text())
        expire_members(topics)

    survived = plain.events(topics, "commits")[-1]["position"]["requests"]
    assert len(requests) / 10 < survived < len(requests)
    with ForkedService(tmp_path, *FLAGS, *on(topics)) as service:
        status = service.settled(len(requests))
        assert service.metric("restock_losses_total", source="observed") == len(losses)
        assert service.metric("restock_served_requests_total", policy="lru") == len(requests)
    assert status["requests"] == len(requests)
    by_node = dict(requests["node"].value_counts().iter_rows())
    assert {node["name"]: node["requests"] for node in status["nodes"]} == by_node
    assert status["rejected"]["not_json"] == len(plain.records(topics, "rejected")) == 12
    assert (status["redated"], incidents(status)) == ({"late": 0, "ahead": 0}, {})
    assert len(assert_undisturbed(topics, requests, losses)) > 5


def test_it_counts_on_during_a_long_round_and_a_kill_then_loses_nothing(topics, tmp_path):
    requests, flags = traffic(hours=3), (*FLAGS, *on(topics))
    slow = {"restock.controller.controller.plan": plan_unless_held}
    patient = {"RESTOCK_STREAM__IDLE": "1h"}
    with ForkedService(tmp_path, *flags, constants=slow, env=patient) as service:
        send(topics, requests[:3600])
        wait_until(lambda: published(topics), "a plan")
        (tmp_path / "hold").touch()
        send(topics, requests[3600:7200])
        wait_until((tmp_path / "held").exists, "a round")
        send(topics, requests[7200:])
        service.until(lambda now: now["requests"] == len(requests), "counting during the round")
        assert service.metric("restock_requests_total") == len(requests)
    expire_members(topics)
    with ForkedService(tmp_path, *flags) as service:
        status = service.settled(len(requests))
    assert (status["requests"], incidents(status)) == (len(requests), {})
    assert_undisturbed(topics, requests)


def test_a_change_of_policy_and_a_pause_outlast_a_kill(topics, tmp_path):
    requests = traffic(hours=3)
    flags = [flag for flag in FLAGS if "policy" not in flag]
    published_but_no_checkpoint = "restock.producers.plans.PlanProducer.confirm", 1, BEFORE
    with ForkedService(tmp_path, *flags, *on(topics), trap=published_but_no_checkpoint) as service:
        assert service.http.patch("/api/v1/policy", json={"round": "20m"}).status_code == 200
        send(topics, requests)
        assert service.process.wait(120) == -signal.SIGKILL
    expire_members(topics)
    with ForkedService(tmp_path, *flags, *on(topics)) as service:
        assert incidents(service.settled(len(requests))) == {}
        assert service.http.post("/api/v1/pause").status_code == 200
    expire_members(topics)
    with ForkedService(tmp_path, *flags, *on(topics)) as service:
        send(topics, traffic(hours=1, after=3))
        assert service.settled(4 * 3600)["unpublished_records"]
    assert_undisturbed(topics, requests)

"""What becomes of a service whose state folder is damaged, full or gone, or whose fleet changes."""

import resource
import shutil
import signal
from collections import Counter

import polars as pl
import pytest

from devtools import plain
from devtools.deployment import FLAGS, assert_undisturbed, incidents, published, send
from devtools.forked import Fork, ForkedService, expire_members
from devtools.service import on, traffic
from restock.producers.topics import CONTROLLERS
from restock.service.backends.kafka.checkpoint import VERSION

EARLIER, LATER = traffic(hours=3), traffic(hours=1, after=3)
BOTH = pl.concat([EARLIER, LATER])


@pytest.fixture
def start(topics, tmp_path):
    return lambda *flags, **faults: ForkedService(tmp_path, *FLAGS, *on(topics), *flags, **faults)


@pytest.fixture
def folder(topics, tmp_path, start):
    """The state folder of a service that has read `EARLIER` and was stopped."""
    with start() as service:
        send(topics, EARLIER)
        service.settled(len(EARLIER))
        assert service.stop() == 0
    return tmp_path / "restock-state"


def written(topics):
    return len(plain.records(topics, "placements")), len(plain.records(topics, "routes"))


def carries_on(topics, service):
    send(topics, LATER)
    status = service.settled(len(BOTH))
    assert status["requests"] == service.metric("restock_requests_total") == len(BOTH)
    return status


def test_a_restart_needs_neither_old_input_nor_summaries_and_writes_nothing(topics, folder, start):
    before = written(topics)
    plain.expire(topics, "requests", "summaries")
    with start() as service:
        assert service.status()["requests"] == len(EARLIER)
        assert written(topics) == before
        assert incidents(carries_on(topics, service)) == {}
    assert_undisturbed(topics, BOTH)


def test_a_damaged_checkpoint_falls_back_to_the_one_before_and_says_so(topics, folder, start):
    content = (folder / "checkpoint").read_bytes()
    (folder / "checkpoint").write_bytes(content[:-1000] + bytes(1000))
    with start() as service:
        assert "checkpoint: its checksum is wrong" in service.log
        assert "checkpoint loaded" in service.log
        assert incidents(carries_on(topics, service)) == {"checkpoint_damaged": 1}
    assert_undisturbed(topics, BOTH)


def test_a_newer_checkpoint_or_another_prefixs_is_refused_and_left_untouched(topics, folder):
    def refusal(*flags):
        before = {file: file.read_bytes() for file in folder.iterdir()}
        arguments = ["run", *FLAGS, *on(topics), *flags]
        assert Fork(folder.parent, arguments, {"RESTOCK_HTTP__LISTEN": "127.0.0.1:0"}).wait(60) == 2
        assert {file: file.read_bytes() for file in folder.iterdir()} == before
        return (folder.parent / "service.log").read_text()

    assert "a state_dir of its own" in refusal("--set=kafka.prefix=another")
    content = (folder / "checkpoint").read_bytes()
    (folder / "checkpoint").write_bytes(
        content.replace(b"checkpoint %d" % VERSION, b"checkpoint %d" % (VERSION + 1), 1)
    )
    assert "written by a newer restock" in refusal()


def test_a_full_disk_raises_the_alert_and_a_kill_meanwhile_loses_nothing(topics, folder, start):
    with start(
        constants={"restock.service.backends.kafka.checkpoint.INTERVAL_SECONDS": 0}
    ) as service:
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (10_000, 10_000))
        before = {file: file.read_bytes() for file in folder.iterdir()}
        carries_on(topics, service)
        status = service.until(lambda now: now["checkpoint_failure"], "a failed checkpoint")
        assert service.metric("restock_checkpoint_failing") == 1
        assert any("No checkpoint can be written" in each for each in status["warnings"])
        assert service.ready
    assert {file: file.read_bytes() for file in before} == before

    expire_members(topics)
    with start() as service:
        status = service.settled(len(BOTH))
        assert service.metric("restock_checkpoint_failing") == 0
        assert service.metric("restock_served_requests_total", policy="active") == len(BOTH)
    assert (status["requests"], incidents(status)) == (len(BOTH), {})
    assert_undisturbed(topics, BOTH)


@pytest.mark.parametrize("also_gone", [(), ("commits",)])
def test_with_the_folder_gone_it_rebuilds_from_summaries(topics, folder, start, also_gone):
    shutil.rmtree(folder)
    plain.expire(topics, "requests")
    plain.delete(topics, *also_gone)
    before = written(topics)
    with start() as service:
        assert service.settled(len(EARLIER))["requests"] == len(EARLIER)
        assert written(topics) == before
        assert incidents(carries_on(topics, service)) == {}
    assert_undisturbed(topics, BOTH)


def test_killed_while_it_retraces_the_published_plans_history_it_publishes_none_of_it(
    topics, folder, start
):
    shutil.rmtree(folder)
    plain.delete(topics, "commits")
    before = written(topics)
    trap = "restock.service.backends.kafka.leader.Leader._seal", 1, True, signal.SIGKILL
    with start(trap=trap, ready=False) as service:
        assert service.process.wait(60) == -signal.SIGKILL
    expire_members(topics)
    with start() as service:
        service.settled(len(EARLIER))
        assert written(topics) == before


def test_the_state_of_another_cluster_is_refused(topics, folder, tmp_path):
    plain.delete(topics, *CONTROLLERS)
    with ForkedService(tmp_path / "other", *FLAGS, *on(topics)) as service:
        assert service.stop() == 0
    before = (folder / "checkpoint").read_bytes()
    with ForkedService(tmp_path, *FLAGS, *on(topics), ready=False) as service:
        assert service.process.wait(60) == 2
        assert "holds the state of another Kafka cluster" in service.log
    assert (folder / "checkpoint").read_bytes() == before


def test_with_the_summaries_gone_too_it_keeps_the_published_plan(topics, folder, start):
    shutil.rmtree(folder)
    plain.expire(topics, "requests", "summaries")
    before, (_, rounds, pins) = written(topics), published(topics)[-1]
    with start() as service:
        status = service.settled(len(EARLIER))
        assert (status["rounds"], incidents(status)) == (rounds, {"plan_adopted": 1})
        assert sum(node["replicas"] for node in status["nodes"]) == len(pins)
        assert written(topics) == before

        send(topics, traffic(hours=1 / 60, after=3, key="/never/seen/{}"))
        assert service.settled(len(EARLIER) + 60)["rounds"] > rounds
    assert len(pins & published(topics)[-1][2]) > 0.9 * len(pins)


@pytest.mark.parametrize("folder_gone", [False, True])
def test_a_changed_fleet_keeps_what_still_applies(topics, folder, start, folder_gone):
    *_, before = published(topics)[-1]
    assert Counter(node for node, _ in before)["fra"] > 10
    if folder_gone:
        shutil.rmtree(folder)
    nodes = "{ams: {}, fra: {capacity: 200kB}, new: {}}"
    flags = [flag for flag in FLAGS if "fleet.nodes" not in flag]
    with ForkedService(folder.parent, *flags, f"--set=fleet.nodes={nodes}", *on(topics)) as service:
        status = service.settled(len(EARLIER))
        *_, after = published(topics)[-1]
        assert after <= before
        assert {pin for pin in before if pin[0] == "ams"} <= after
        on_node = Counter(node for node, _ in after)
        assert on_node["lhr"] == 0
        assert 5 < on_node["fra"] <= 10  # objects of 20 kB
        assert status["plan"]["objects"] > 1000

        send(topics, traffic(hours=1, after=3, nodes=["ams", "fra", "new"]))
        assert service.settled(len(BOTH))["requests"] == len(BOTH)
    assert {node for node, _ in published(topics)[-1][2]} == {"ams", "fra", "new"}


def test_another_sample_rebuilds_the_estimates(topics, folder, start):
    with start("--set=stream.sample=0.5") as service:
        assert "stream.sample has changed" in service.log
        carries_on(topics, service)
        assert service.metric("restock_served_requests_total", policy="lru") < 0.9 * len(BOTH)

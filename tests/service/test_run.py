"""`restock run LOG`, which needs no broker, and the ways that starting can fail."""

import json
import socket

import pytest

from devtools.ports import free_port
from devtools.service import FLEET, START, Service, restock, traffic


def test_a_log_is_read_to_its_last_window_and_the_service_stays_up(served):
    status = served.until(lambda now: now["finished"], "the end of the log")

    assert (status["requests"], status["time"]) == (14_400, START + 14_400)
    assert status["rounds"] >= 4
    assert (
        status["recent"]["active"]["mean_latency_ms"] < status["recent"]["lru"]["mean_latency_ms"]
    )
    assert served.http.get("/readyz").status_code == 200


@pytest.mark.parametrize(("preset", "reason"), [("leconte", "rebalanced"), ("gkatzikis", "demand")])
def test_a_papers_preset_runs_live_and_explains_its_pins(preset, reason, tmp_path):
    frame = traffic(hours=1)
    frame.write_csv(tmp_path / "access.csv")
    policy = f"--set=policy.name={preset}", "--set=policy.without=guard"
    with Service(tmp_path, "access.csv", *FLEET, "--speed=0", *policy) as service:
        service.until(lambda now: now["finished"], "the end of the log")
        assert service.metric("restock_replicas") > 0
        keys = frame["key"].value_counts(sort=True)["key"][:20]
        answers = [service.http.get("/api/v1/explain", params={"key": key}).json() for key in keys]
    pinned = [node for answer in answers for node in answer["nodes"] if node["pinned"]]
    assert {node["reason"] for node in pinned} == {reason}


def test_sigterm_stops_it_in_the_middle_of_a_paced_log_and_its_log_can_be_json(tmp_path):
    traffic(hours=4, nodes=["fra", "new\x1b[2J"]).write_csv(tmp_path / "access.csv")
    with Service(tmp_path, "access.csv", *FLEET, "--speed=60", "--json-logs") as service:
        status = service.until(lambda now: now["time"], "a window")
        assert not status["finished"]
        assert service.stop() == 0

    lines = [json.loads(line) for line in service.log.splitlines()]
    assert lines[-1]["event"] == "stopped"
    assert "new\x1b[2J" in [line.get("node") for line in lines]
    assert not (tmp_path / "restock-state").exists()


def test_status_shows_the_gain_and_every_node(served):
    text = served.command("status").stdout
    assert "14,400 requests" in text
    assert all(word in text for word in ("simulated", "LRU", "ams", "fra", "lhr"))
    assert json.loads(served.command("status", "--json").stdout)["requests"] == 14_400


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["run", "--set=http.listen=127.0.0.1:{taken}"], "is in use"),
        (["run", "--set=http.listen=0.0.0.0:{free}"], "set http.token"),
        (["run", "--set=http.listen=127.0.0.1:0", "--set=policy.name=magic"], "'magic' is unknown"),
        (["run", "--set=http.listen=127.0.0.1:0"], "make kafka"),
        (["run", "--set=http.listen=9464"], "HOST:PORT"),
        (["run", "missing.log"], "missing.log"),
        (["status", "--url=127.0.0.1:{free}"], "start `restock run`"),
        (["tune", "--undo", "--pause"], "one thing at a time"),
        (["tune", "--set", "policy.round=30m"], "--set does not reach the service"),
    ],
)
def test_a_mistake_is_one_line_that_says_what_to_do(arguments, complaint, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"taken": taken.getsockname()[1], "free": free_port()}
        env = {"RESTOCK_KAFKA__BOOTSTRAP": f"127.0.0.1:{ports['free']}"}
        result = restock(*(each.format(**ports) for each in arguments), env=env, cwd=tmp_path)

    assert (result.returncode, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    assert complaint in line

"""docs/tutorial.md, typed into a shell beside a real Kafka broker and a real nginx.

The commands are read from the page. Only its ports and its folder are replaced, and the broker is
the one that the tests share, so the topics get a prefix of their own.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import httpx
import pytest

from devtools.caches import program
from devtools.kafka import Unavailable
from devtools.ports import free_port, listening
from devtools.waiting import wait_until
from tests.needs import tool, unavailable
from tests.tutorial.page import PAGE, ROOT, Terminal, missing_lines, steps_of


class Reader:
    """Follows the page in order, and checks that each step prints what the page shows."""

    def __init__(self, terminal, folder, ports, prefix):
        page = PAGE.read_text("utf-8").replace("/tmp/restock-tutorial", str(folder))
        page = page.replace("restock.requests", f"{prefix}.requests")
        page = re.sub(rf"\b({'|'.join(map(str, ports))})\b", lambda m: str(ports[int(m[0])]), page)
        self.steps, self.ports, self.folder = steps_of(page), ports, folder
        self._terminal = terminal

    def runs(self, words, until=None):
        """Type the next step, which must contain these words, and return its output.

        With `until`, type it again and again until it succeeds and its output passes that test.
        """
        step = self.steps.pop(0)
        assert words in step.commands

        def attempt():
            succeeded, output = self._terminal.type(step.commands)
            print(f"$ {step.commands}{output}")  # pytest shows this if the test fails
            assert succeeded or until, output
            return [output] if succeeded and (not until or until(output)) else None

        [output] = wait_until(attempt, step.commands, timeout=120)
        assert missing_lines(step.shown, output) == []
        return output


@pytest.fixture
def reader(topics, tmp_path):
    tool("curl")
    try:
        program("nginx")
    except Unavailable as reason:
        unavailable(str(reason))
    ports = {port: free_port() for port in (8000, 8080, 9464)}
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "no_proxy": "127.0.0.1",
        # The page leaves these settings at their defaults.
        "RESTOCK_KAFKA__BOOTSTRAP": topics.bootstrap,
        "RESTOCK_KAFKA__PREFIX": topics.prefix,
        "RESTOCK_HTTP__LISTEN": f"127.0.0.1:{ports[9464]}",
        "RESTOCK_AGENT__PEER_PORT": str(free_port()),
        "RESTOCK_AGENT__PRIVATE_PORT": str(free_port()),
        "RESTOCK_AGENT__ROUTER_PORT": str(free_port()),
    }
    parent = Path(tempfile.mkdtemp(prefix="restock-"))
    parent.chmod(0o755)  # started by root, nginx's workers are another user
    terminal = Terminal(tmp_path, env)
    yield Reader(terminal, parent / "tutorial", ports, topics.prefix)
    terminal.close()
    for log in parent.glob("tutorial/*.log"):  # still there only if the test failed
        print(f"{log.name} ends:\n{log.read_text()[-2000:]}")
    shutil.rmtree(parent, ignore_errors=True)


def test_the_tutorial_leads_from_a_raw_log_to_a_pin_that_nginx_holds(reader):
    reader.runs("make_sample.py")
    assert "30,000" in reader.runs("restock inspect")
    latency = dict(re.findall(r"(?m)^(auto|edge-lru) +([\d.]+)", reader.runs("restock replay")))
    assert float(latency["auto"]) < float(latency["edge-lru"])
    reader.runs("restock init")

    reader.runs("restock run")
    reader.runs("/readyz", until=lambda _: True)
    reader.runs("restock feed")
    wait_until(lambda: has_caught_up(reader.ports[9464]), "the last plan", timeout=300)
    assert "30,000 requests" in reader.runs("restock status")
    assert "fra: pinned" in reader.runs("restock explain")

    reader.runs("--print-config")
    wait_until(lambda: listening(reader.ports[8000]), "nginx")
    wait_until(lambda: listening(reader.ports[8080]), "the origin")
    changes = reader.runs("--dry-run")
    assert "pin downloads.example.org/1.zip\n" in changes
    reader.runs("agent=$!")
    reader.runs("--dry-run", until=lambda output: "fill " not in output)
    fetched = re.findall(r"GET (/\S+)", (reader.folder / "origin.log").read_text())
    assert {*fetched} == {*re.findall(r"fill downloads.example.org(\S+)", changes)}

    assert reader.runs("/1.zip") == "100000\n"
    assert reader.runs("[301-500]") == "20000000\n"
    # The agent evicts a moment after nginx has stored, so 301.zip may be a hit at first.
    fetches = reader.runs("{1,301}", until=lambda output: "301.zip: 2" in output)
    assert fetches.splitlines() == ["200000", "1.zip: 1", "301.zip: 2"]

    reader.runs("kill")
    assert reader.steps == []
    assert not reader.folder.exists()
    assert not any(map(listening, reader.ports.values()))


def has_caught_up(port):
    status = httpx.get(f"http://127.0.0.1:{port}/api/v1/status", trust_env=False).json()
    waiting = status["pending_requests"] + status["unpublished_records"]
    return status["requests"] == 30_000 and not waiting


def test_shown_output_may_differ_only_in_its_numbers_and_where_it_is_cut():
    output = "Sent  12,000 requests to a topic.\n3 of 4 pins are held."
    assert missing_lines("Sent 5 requests to …\n…\n\n4 of 4 pins are held.", output) == []
    assert missing_lines("Sent 5 events to …", output) == ["Sent 5 events to …"]

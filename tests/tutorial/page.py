"""The tutorial's commands, and a shell to type them into."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from devtools.waiting import wait_until

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "tutorial.md"


class Step(NamedTuple):
    """A block of commands on the page, and the output that the page shows under it."""

    commands: str
    shown: str


def steps_of(page):
    """The steps from the first numbered heading on. What comes before it installs things."""
    blocks = re.findall(
        r"(?s)```sh\n(.*?)```(?:\s*```text\n(.*?)```)?", page[page.index("## 1.") :]
    )
    return [Step(*block) for block in blocks]


def missing_lines(shown, output):
    """The shown lines that the output lacks. Any number fits a number, and any text fits `…`."""
    printed = [_shape(line) for line in output.splitlines()]

    def is_printed(line):
        pattern = ".*".join(map(re.escape, _shape(line).split("…")))
        return any(re.fullmatch(pattern, each) for each in printed)

    return [line for line in shown.splitlines() if line and not is_printed(line)]


def _shape(line):
    return re.sub(r"\d+([.,]\d+)*", "0", " ".join(line.split()))


class Terminal:
    """One bash process, which keeps its folder, variables and jobs from one step to the next."""

    def __init__(self, scratch, env):
        self._output, self._status = scratch / "output", scratch / "status"
        self._bash = subprocess.Popen(
            ["bash"], stdin=subprocess.PIPE, text=True, cwd=ROOT, env=env, start_new_session=True
        )

    def type(self, commands):
        """Returns whether every command succeeded, and all that they printed."""
        self._status.write_text("")
        self._bash.stdin.write(
            "set -o pipefail; failed=0; trap failed=1 ERR\n"
            f"{{\n{commands}\n}} < /dev/null > '{self._output}' 2>&1\n"
            f"echo $failed > '{self._status}'\n"
        )
        self._bash.stdin.flush()
        # On a new machine, the first replay compiles the simulator.
        failed = wait_until(self._status.read_text, commands, timeout=600)
        return failed.strip() == "0", self._output.read_text()

    def close(self):
        """End the shell and its jobs, which share its process group."""
        with suppress(ProcessLookupError):
            os.killpg(self._bash.pid, signal.SIGKILL)
        self._bash.communicate()

"""What the suite skips, fails and selects in a clone, with and without the data folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
READS_DATA = "from tests.needs import data\ndef test_trace(): data('traces/a.csv')\n"
NEEDS_A_PROGRAM = "from tests.needs import tool\ndef test_it(): tool('no-such-server')\n"
PLAIN = "def test_plain(): pass\n"


@pytest.fixture
def run(tmp_path):
    """Runs pytest as CI does, in a clone that has the suite's set-up and only the given tests."""
    tests = tmp_path / "clone" / "tests"
    tests.mkdir(parents=True)
    shutil.copy(ROOT / "pyproject.toml", tests.parent)
    for name in ("__init__.py", "conftest.py", "fixtures.py", "needs.py"):
        shutil.copy(ROOT / "tests" / name, tests)

    def run(files, *arguments, **env):
        for name, text in files.items():
            (tests / name).parent.mkdir(exist_ok=True)
            (tests / name).write_text(text)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("RESTOCK", "PYTEST"))}
        return subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *arguments],
            cwd=tests.parent,
            env=inherited | {"CI": "true", "PYTHONPATH": str(ROOT)} | env,
            capture_output=True,
            text=True,
            timeout=120,
        )

    return run


def test_without_the_data_folder_ci_passes_and_ends_by_naming_what_it_skipped(run):
    done = run({"test_a.py": READS_DATA + PLAIN}, "-n", "1")
    assert done.returncode == 0, done.stdout
    *_, file, test, totals = done.stdout.splitlines()
    assert (file, test) == ("traces/a.csv is needed by", "    tests/test_a.py::test_trace")
    assert totals.startswith("1 passed, 1 skipped")


def test_with_the_data_folder_a_missing_file_fails_and_one_that_is_there_is_read(run, tmp_path):
    (folder := tmp_path / "shared" / "data").mkdir(parents=True)
    (folder / "b.csv").touch()
    done = run({"test_a.py": READS_DATA + "def test_there(): assert data('b.csv').exists()\n"})
    assert "traces/a.csv is not in" in done.stdout
    assert "1 failed, 1 passed" in done.stdout
    assert "for lack of" not in done.stdout


@pytest.mark.parametrize(("ci", "totals"), [("true", "2 failed"), ("", "2 skipped")])
def test_a_missing_server_or_a_misnamed_data_folder_fails_only_in_ci(run, tmp_path, ci, totals):
    files = {"test_a.py": READS_DATA + NEEDS_A_PROGRAM}
    done = run(files, CI=ci, RESTOCK_TEST_DATA=str(tmp_path / "typo"))
    assert done.stdout.splitlines()[-1].startswith(totals)


def test_a_missing_server_fails_in_ci_without_the_data_folder_too(run):
    assert "1 failed, 1 skipped" in run({"test_a.py": READS_DATA + NEEDS_A_PROGRAM}).stdout


def test_quick_leaves_out_servers_data_and_slow_files(run):
    files = {
        "test_mixed.py": READS_DATA + PLAIN + "def test_broker(topics): pass\n",
        "test_program.py": NEEDS_A_PROGRAM,
        "test_service.py": "from devtools.service import Service\n" + PLAIN,
        "helper.py": "from devtools.caches import Caches\ndef start(): pass\n",
        "test_by_helper.py": "from tests.helper import start\n" + PLAIN,
        "tutorial/test_steps.py": PLAIN,
        "deployment/test_packaging.py": PLAIN,
    }
    done = run(files, "--collect-only", "-m", "not server and not data and not slow")
    assert done.stdout.splitlines()[:2] == ["tests/test_mixed.py::test_plain", ""]

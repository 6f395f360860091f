"""What tests need from outside the repository, and what happens when it is missing.

| What is missing                        | Normally | With CI=true                  |
|----------------------------------------|----------|-------------------------------|
| A server or a program                  | skipped  | fails                         |
| A file in the data folder              | skipped  | fails                         |
| The folder in RESTOCK_TEST_DATA        | skipped  | fails                         |
| The default folder, ../shared/data     | skipped  | skipped, and named at the end |

The data belongs to other people, so a fresh clone does not have it.
"""

import os
import shutil
from collections import defaultdict
from pathlib import Path

import pytest

_NAMED_FOLDER = os.environ.get("RESTOCK_TEST_DATA")
DATA = Path(_NAMED_FOLDER or Path(__file__).parents[2] / "shared" / "data")
_NO_FOLDER = "there is no data folder to read "


def unavailable(reason):
    """Skip the test, or fail it where everything is meant to be installed."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data(name):
    """The path of a real trace, log sample or topology."""
    if not _NAMED_FOLDER and not DATA.exists():
        pytest.skip(_NO_FOLDER + name)
    if not (DATA / name).exists():
        unavailable(f"{name} is not in {DATA}; set RESTOCK_TEST_DATA to the data folder")
    return DATA / name


def tool(name):
    """The path of a program that `.ci/run` installs."""
    return shutil.which(name) or unavailable(f"{name} is not installed")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    """After pytest's own summary, name the tests that were skipped for lack of the data folder."""
    result = yield
    tests_by_file = defaultdict(list)
    for report in terminalreporter.stats.get("skipped", ()):
        _, _, reason = report.longrepr
        if name := reason.partition(_NO_FOLDER)[2]:
            tests_by_file[name].append(report.nodeid)
    if tests_by_file:
        terminalreporter.section("skipped for lack of outside data", yellow=True)
        terminalreporter.line(f"{DATA} does not exist. RESTOCK_TEST_DATA can name another folder.")
        for name, tests in sorted(tests_by_file.items()):
            terminalreporter.line("\n    ".join([f"{name} is needed by", *sorted(tests)]))
    return result

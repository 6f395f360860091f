"""What tests need from outside the repository."""

import os
import shutil
from pathlib import Path

import pytest

DATA = Path(os.environ.get("RESTOCK_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def unavailable(reason):
    """Skip the test, or fail it where everything is meant to be installed."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def data(name):
    """The path of a real trace, log sample or topology."""
    if not (DATA / name).exists():
        unavailable(f"{name} is not in {DATA}; set RESTOCK_TEST_DATA to the data folder")
    return DATA / name


def tool(name):
    """The path of a program that `.ci/run` installs."""
    return shutil.which(name) or unavailable(f"{name} is not installed")

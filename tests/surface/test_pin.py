from pathlib import Path

import pytest

from tests.surface import pin
from tests.surface.python_api import MEMBERS


def test_the_code_offers_exactly_what_is_pinned():
    if complaint := pin.complaint(pin.pinned(), pin.offered()):
        pytest.fail(complaint, pytrace=False)


def test_a_line_that_is_gone_is_a_break_and_a_new_one_names_the_command():
    gone, new = pin.complaint({"a", "b"}, {"a"}), pin.complaint({"a"}, {"a", "b"})
    assert "breaks" in gone and "- b" in gone and pin.COMMAND not in gone
    assert "breaks" not in new and "+ b" in new and pin.COMMAND in new


def test_the_manual_lists_every_promised_member():
    manual = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text("utf-8")
    for kind, members in MEMBERS.items():
        [row] = [line for line in manual.splitlines() if line.startswith(f"| `{kind}`")]
        assert [name for name in members.split() if f"`{name}" not in row] == []

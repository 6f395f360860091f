import json

from devtools.service import restock
from tests.logs.reading import NOON, combined


def test_json_has_the_totals_and_the_skips(tmp_path):
    lines = [combined("/a"), combined("/b", size=50, second=9), combined(status=404)]
    (tmp_path / "a.log").write_text("\n".join(lines))
    shown = json.loads(restock("inspect", tmp_path, "--node", "fra", "--json").stdout)
    expected = {
        "format": "combined",
        "requests": 2,
        "skipped": {"status not 200, 206 or 304": 1},
        "objects": 2,
        "bytes": 150,
        "nodes": {"fra": 2},
        "start": NOON,
        "end": NOON + 9,
    }
    assert {name: shown[name] for name in expected} == expected
    assert shown["examples"]["status not 200, 206 or 304"]["line"] == 3


def test_text_from_a_log_is_inert_and_has_no_address_on_any_terminal(tmp_path):
    (tmp_path / "a.log").write_text(combined("/é\x1b[2J") + "\n" + combined("\x1b[2J", 404))
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    shown = restock("inspect", tmp_path / "a.log", env=ascii_only).stdout
    assert "a.log line 2: [address]" in shown
    assert "\x1b" not in shown and "192.0.2.7" not in shown


def test_bad_input_is_one_line_and_status_2(tmp_path):
    done = restock("inspect", tmp_path / "absent.log")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == f"restock: {tmp_path}/absent.log: no such file; check the path\n"

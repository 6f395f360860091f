"""The examples in docs/python-api.md run as they stand."""

import re
from pathlib import Path

import restock

PAGE = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text("utf-8")


def test_every_export_is_described():
    assert [name for name in restock.__all__ if f"\n| `{name}" not in PAGE] == []


def test_every_example_runs_and_prints_something(tmp_path, monkeypatch, capsys):
    requests = (f"{n},{'ab'[n % 2]},/{n * 7 % 101},1000000000\n" for n in range(2000))
    (tmp_path / "access.log").write_text("time,node,key,size\n" + "".join(requests))
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"(?s)```python\n(.*?)```", PAGE)
    assert examples
    for example in examples:
        exec(example, {})
        assert capsys.readouterr().out, example

import json

from restock.agent.caches import access
from restock.agent.caches.access import Lines, LogFile


def line(key="h/a", **fields):
    usual = {"time": "1.5", "role": "user", "status": "200", "cache": "MISS", "ttl": "60"}
    return json.dumps(usual | {"key": key, "length": "7"} | fields).encode() + b"\n"


def test_broken_lines_and_errors_are_skipped_and_an_odd_key_is_not_cacheable():
    data = b"{oops\n" + line(status="404") + line("h/X").replace(b"X", b"\xff") + line()
    lines = Lines()
    served = lines.take(data[:-9]) + lines.take(data[-9:])
    assert [(each.key, each.ttl) for each in served] == [("h/\ufffd", 0), ("h/a", 60)]


def test_the_log_is_followed_from_its_end_through_rotation_and_is_kept_small(tmp_path, monkeypatch):
    path = tmp_path / "access.log"
    path.write_bytes(line("h/old"))
    log = LogFile(path)

    def after(key):
        with path.open("ab") as file:
            file.write(line(key))
        return [each.key for _ in range(2) for each in log.served()]

    assert log.served() == []
    assert after("h/1") == ["h/1"]
    path.rename(tmp_path / "access.log.1")
    assert after("h/2") == ["h/2"]
    monkeypatch.setattr(access, "_EMPTIED_AT_BYTES", 10)
    assert (after("h/3"), path.stat().st_size, after("h/4")) == (["h/3"], 0, ["h/4"])
    log.close()

import os

from restock.agent.usage import Usage


def test_busy_shares_are_the_counters_growth_between_two_readings(tmp_path, monkeypatch):
    device = tmp_path.stat().st_dev
    disk = tmp_path / f"sys/dev/block/{os.major(device)}:{os.minor(device)}"
    for folder in (disk, tmp_path / "proc"):
        folder.mkdir(parents=True)

    def set_counters(seconds, user, idle, waiting, disk_ms):
        monkeypatch.setattr("restock.agent.usage.time.monotonic", lambda: seconds)
        (tmp_path / "proc/stat").write_text(f"cpu  {user} 0 0 {idle} {waiting} 0 0 0 0 0\ncpu0 1")
        (disk / "stat").write_text(f"1 2 3 4 5 6 7 8 0 {disk_ms} 9")

    set_counters(10, 500, 500, 0, 7000)
    usage = Usage(tmp_path, root=tmp_path)
    set_counters(15, 530, 560, 10, 8000)
    assert usage.since_last() == (0.3, 0.2)


def test_without_the_counters_both_are_zero(tmp_path):
    assert Usage(tmp_path, root=tmp_path).since_last() == (0, 0)

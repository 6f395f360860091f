import gzip
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import polars as pl
import pytest

from benchmarks import cran_trace
from restock.config import load_settings
from restock.model.fleet.inference import build_fleet
from tests.needs import data

WORLD = Path(cran_trace.__file__).with_name("fleets") / "world.yaml"
HEADER = '"date","time","size","r_version","r_arch","r_os","package","version","country","ip_id"\n'
MAY_1 = 1_398_902_400
DAY = 86_400


def line(day=1, time="00:00:00", size=100, system="mingw32", package="zoo", country="DE"):
    """As R writes it: text is quoted, and a missing value is a bare NA."""
    version = package and "1.10"
    texts = [f'"{text}"' if text else "NA" for text in (system, package, version, country)]
    return f'"2014-05-{day:02}","{time}",{size},"3.1.0","x86_64",{",".join(texts)},1\n'


def log(*lines):
    return gzip.compress("".join([HEADER, *lines]).encode())


def fleet_of(path):
    return build_fleet(load_settings(path).fleet)


@pytest.fixture
def logs(tmp_path):
    """A folder laid out as the mirror's site is, with one request a day."""
    (folder := tmp_path / "2014").mkdir()
    for day in range(1, 9):
        (folder / f"2014-05-{day:02}.csv.gz").write_bytes(log(line(day, size=day)))
    return folder


@pytest.fixture
def url(logs, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=logs.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_it_downloads_the_seven_days_and_gives_a_key_its_largest_size(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cran_trace.main(["--url", url])
    assert gzip.decompress(Path("cran-week1.csv.gz").read_bytes()).decode().splitlines() == [
        "time,node,key,size",
        *(f"{MAY_1 + day * DAY},fra,/zoo_1.10.zip,7" for day in range(7)),
    ]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (None, "cannot be read .HTTP Error 404"),
        (log(line())[:-12], "is not a whole daily log"),
        (log(line(size="big")), "is not a whole daily log"),
        (b"<html>Moved</html>", "is not a whole daily log"),
        (b"", "is not a whole daily log"),
    ],
    ids=["missing", "cut off", "bad size", "web page", "empty"],
)
def test_a_bad_day_is_named_and_nothing_is_written(url, logs, tmp_path, content, complaint):
    day, output = logs / "2014-05-04.csv.gz", tmp_path / "trace.csv.gz"
    day.unlink()
    if content is not None:
        day.write_bytes(content)
    with pytest.raises(SystemExit, match=f"2014-05-04.csv.gz {complaint}"):
        cran_trace.main(["--url", url, "-o", str(output)])
    assert not output.exists()


def test_given_files_are_sorted_and_their_lines_become_nodes_and_keys(tmp_path, capsys):
    plain, packed, output = tmp_path / "2.csv", tmp_path / "1.csv.gz", tmp_path / "trace.csv"
    plain.write_text(HEADER + line(2, country="JP"))
    packed.write_bytes(
        log(
            line(time="00:00:09", system="linux-gnu", country="US"),
            line(time="00:00:09", system=None, package="abc", country=None),
            line(time="00:00:05", system="darwin10.8.0", size=7, country="NZ"),
            line(package=None),
        )
    )
    cran_trace.main([str(plain), str(packed), "-o", str(output)])
    assert pl.read_csv(output).rows() == [
        (MAY_1 + 5, "syd", "/zoo_1.10.tgz", 7),
        (MAY_1 + 9, "iad", "/zoo_1.10.tar.gz", 100),
        (MAY_1 + 9, "iad", "/abc_1.10.tar.gz", 100),
        (MAY_1 + DAY, "nrt", "/zoo_1.10.zip", 100),
    ]
    assert "differs from the README's trace" in capsys.readouterr().out


def test_the_shipped_fleet_assumes_nothing_and_has_the_nodes_of_the_trace():
    fleet = fleet_of(WORLD)
    assert fleet.assumptions == ()
    assert set(fleet.names) == {*cran_trace.COUNTRIES, cran_trace.DEFAULT_NODE}


def test_the_shipped_fleet_is_the_one_behind_the_measurements():
    assert fleet_of(WORLD).same_as(fleet_of(data("fleets/world.yaml")))


def test_the_published_log_of_3_may_gives_that_day_of_the_readmes_trace():
    week = pl.read_csv(data("traces/cran-week1.csv.gz"))
    published = data("formats/cran-as-published.csv.gz").read_bytes()
    built = cran_trace.trace_of([cran_trace.requests_in(published)])
    expected = week.filter((pl.col("time") - MAY_1) // DAY == 2)
    assert built.drop("size").equals(expected.drop("size"))
    assert (built["size"] <= expected["size"]).all()  # another day may have a larger one

    only_that_day = ~built["key"].is_in(week.join(expected, on="time", how="anti")["key"].implode())
    assert only_that_day.any()
    assert built.filter(only_that_day).equals(expected.filter(only_that_day))


def test_the_readmes_trace_is_recognised_and_a_difference_is_counted():
    week = pl.read_csv(data("traces/cran-week1.csv.gz"))
    assert cran_trace.comparison(week) == "It is identical to the README's trace."
    assert cran_trace.comparison(week[1:]).endswith(f"Requests: {week['node'][0]} -1.")

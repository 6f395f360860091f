"""How fast logs are read, and in how much memory. The logs are generated.

    python benchmarks/logs.py              lines a second for each format
    python benchmarks/logs.py --memory     peak memory of inspect and replay on 50M requests

The speed is that of `read_logs` on a plain file: parsing, counting and spooling to disk. It is
the best of three readings, and CPU time is summed over all threads.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

from restock.logs import read_logs
from restock.logs.formats.cloudfront import STANDARD_HEADER

SITES = ["IAD", "GRU", "LHR", "FRA", "CDG", "MAD", "MXP", "ARN", "BOM", "SIN", "HKG", "NRT", "SYD"]
OBJECTS = 200_000
START = 1_700_000_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0"


def requests(count, seed=0, start=START, seconds=3600):
    """Zipf demand at 13 sites, in time order."""
    random = np.random.default_rng(seed)
    weights = np.arange(1, OBJECTS + 1) ** -0.9
    objects = random.choice(OBJECTS, count, p=weights / weights.sum())
    return pl.DataFrame(
        {
            "time": (start + np.sort(random.random(count)) * seconds).round(3),
            "site": pl.Series(SITES).gather(random.integers(len(SITES), size=count)),
            "object": objects,
            "size": 1000 + objects * 7919 % 2_000_000,
            "status": random.choice([200, 304, 404], count, p=[0.93, 0.05, 0.02]),
        }
    ).with_columns(
        path=pl.format("/packages/{}/release-{}.tar.gz", pl.col("object") % 97, "object")
    )


def stamp(pattern):
    return pl.from_epoch((pl.col("time") * 1000).cast(pl.Int64), "ms").dt.strftime(pattern)


def json_object(**fields):
    return pl.struct(**fields).struct.json_encode()


NATIVE_HEADER = "time,node,key,size"
NATIVE = pl.format("{},{},{},{}", "time", pl.col("site").str.to_lowercase(), "path", "size")
FORMATS = {
    "CSV": (1_000_000, NATIVE_HEADER, NATIVE),
    "CSV, quoted, text times": (
        1_000_000,
        '"time","node","key","size"',
        pl.format('"{}","{}","{}",{}', stamp("%Y-%m-%d %H:%M:%S"), "site", "path", "size"),
    ),
    "combined": (
        300_000,
        None,
        pl.format(
            f'192.0.2.1 - - [{{}}] "GET {{}} HTTP/1.1" {{}} {{}} "-" "{AGENT}"',
            *(stamp("%d/%b/%Y:%H:%M:%S +0000"), "path", "status", "size"),
        ),
    ),
    "W3C (CloudFront)": (
        300_000,
        STANDARD_HEADER,
        pl.format(
            "{} {}56-P2 {} 192.0.2.1 GET d111111abcdef8.cloudfront.net {} {} - "
            f"{AGENT.replace(' ', '%20')} - - Hit {'r' * 56} static.example.com https 97 0.017 - "
            "TLSv1.3 TLS_AES_128_GCM_SHA256 Hit HTTP/2.0 - - 54298 0.017 Hit image/png {} - -",
            *(stamp("%Y-%m-%d %H:%M:%S"), "site", "size", "path", "status", "size"),
        ).str.replace_all(" ", "\t"),
    ),
    "JSON (native)": (
        300_000,
        None,
        json_object(time="time", node="site", key="path", size="size"),
    ),
    "JSON (Cloudflare)": (
        300_000,
        None,
        json_object(
            CacheCacheStatus=pl.lit("hit"),
            ClientIP=pl.lit("192.0.2.1"),
            ClientRequestHost=pl.lit("static.example.com"),
            ClientRequestMethod=pl.lit("GET"),
            ClientRequestURI="path",
            ClientRequestUserAgent=pl.lit(AGENT),
            EdgeColoCode="site",
            EdgeResponseBytes="size",
            EdgeResponseStatus="status",
            EdgeStartTimestamp=stamp("%Y-%m-%dT%H:%M:%S%.3fZ"),
            RayID=pl.lit("761fde4e984e5ab2"),
        ),
    ),
}


def write_lines(file, frame, line):
    frame.select(line).write_csv(file, include_header=False, quote_style="never")


def speed(folder, count):
    frame = requests(count)
    print(f"{'format':<26}{'bytes/line':>11}{'lines/s':>12}{'lines/CPU s':>13}{'target':>11}")
    for name, (target, header, line) in FORMATS.items():
        path = folder / "access.log"
        with path.open("wb", buffering=0) as file:
            file.write(f"{header}\n".encode() if header else b"")
            write_lines(file, frame, line)
        wall, cpu = map(min, zip(*(time_reading(path, count) for _ in range(3)), strict=True))
        width = path.stat().st_size / count
        print(f"{name:<26}{width:>11.0f}{count / wall:>12,.0f}{count / cpu:>13,.0f}{target:>11,}")


def time_reading(path, count):
    began, cpu_began = time.perf_counter(), time.process_time()
    with read_logs(path) as log:
        assert log.requests + sum(log.skipped.values()) == count and log.requests > 0.97 * count
    return time.perf_counter() - began, time.process_time() - cpu_began


def memory(folder, millions, policies):
    """An hour's million requests at a time, with the hours in a shuffled order."""
    path = folder / "long.csv"
    with path.open("wb", buffering=0) as file:
        file.write(f"{NATIVE_HEADER}\n".encode())
        for hour in np.random.default_rng(0).permutation(millions):
            write_lines(file, requests(10**6, seed=hour, start=START + 3600 * hour), NATIVE)
    print(f"{millions}M requests, {OBJECTS:,} objects, {path.stat().st_size / 1e9:.1f} GB of CSV")
    for command in (["inspect"], *(["replay", "--policy", policy] for policy in policies)):
        began = time.perf_counter()
        arguments = [sys.executable, "-m", "restock", *command, path]
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, command
        print(
            f"{' '.join(command):<28}{usage.ru_maxrss * 1024 / 1e9:5.2f} GB"
            f"{time.perf_counter() - began:6.0f} s{usage.ru_utime + usage.ru_stime:6.0f} CPU s",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--millions", type=int, help="of lines: 1 for speed, 50 for memory")
    parser.add_argument("--policy", action="append", help="for --memory: edge-lru and auto")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if given.memory:
            memory(Path(folder), given.millions or 50, given.policy or ["edge-lru", "auto"])
        else:
            speed(Path(folder), (given.millions or 1) * 10**6)


if __name__ == "__main__":
    main()

"""What the rows have in common."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

RESTOCK = sys.executable, "-m", "restock"
PEERS = Path(__file__).with_name("peers")
START = 1_700_002_800
SITES = ["iad", "gru", "lhr", "fra", "cdg", "mad", "mxp", "arn", "bom", "sin", "hkg", "nrt", "syd"]
OBJECTS = 200_000


class Row(NamedTuple):
    work: str
    restock: str
    beside: str
    result: str
    target: str
    met: bool


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float
    output: str

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.1f} s of CPU)"


def cost_of(*command, **options):
    """Of a whole process, from its start to its exit."""
    began = time.perf_counter()
    with subprocess.Popen([*map(str, command)], stdout=subprocess.PIPE, **options) as process:
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    cpu_seconds = usage.ru_utime + usage.ru_stime
    return Cost(time.perf_counter() - began, cpu_seconds, usage.ru_maxrss * 1024 / 1e9, output)


def cpu_seconds(process):
    """What a running process has used so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def requests(count, start, seconds, seed=0):
    """Zipf demand with exponent 0.9, at 13 sites alike, in time order."""
    random = np.random.default_rng(seed)
    weights = np.arange(1, OBJECTS + 1) ** -0.9
    objects = random.choice(OBJECTS, count, p=weights / weights.sum())
    times = (start + np.sort(random.random(count)) * seconds).round(3)
    return pl.DataFrame({"time": times, "object": objects}).select(
        "time",
        node=pl.Series(SITES).gather(random.integers(len(SITES), size=count)),
        key=pl.format("/packages/{}/release-{}.tar.gz", pl.col("object") % 97, "object"),
        size=1000 + pl.col("object") * 7919 % 2_000_000,
    )

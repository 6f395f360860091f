"""`auto` on five real traces, with few names and at every capacity. All of it is simulated.

python -m benchmarks.catalogues names DATA [TRACE...]
python -m benchmarks.catalogues sweep DATA [TRACE...]

DATA is the folder that holds traces/ and fleets/. The output is Markdown, in which two figures are
mean ms and origin bytes. `sweep` ends with status 1 if `auto` is ever more than 2% above `best-lru`
in either.
"""

import sys
from pathlib import Path

import polars as pl

from benchmarks.policies import brief, replay, row

FLEETS = {
    "cran-week1": "world",
    "package-mirror": "world",
    "video-order": "world",
    "short-video": "world",
    "live-video": "metro",
}
SHARES = 0.001, 0.01, 0.1, 1
"""Each node's capacity, as a share of the trace's distinct bytes. The first makes the 13 nodes
together hold about 1%.
"""
TOLERANCE = 0.02
RIVALS = "best-lru", "best-gdsf", "best-s3fifo", "best-tinylfu"
CASES = [
    ("cran-week1", 1000, (300, 3000, None)),
    ("package-mirror", 5000, (1000, None)),
    ("video-order", 50_000, (None,)),
    ("short-video", 2000, (60, None)),
    ("live-video", 20, (1000, None)),
]
"""A trace, each node's MB, and the values of `max_objects`. None names every object."""


def load(data, trace):
    return pl.read_csv(data / f"traces/{trace}.csv.gz"), data / f"fleets/{FLEETS[trace]}.yaml"


def names(data, *traces):
    row("Trace", "Node", *(f"`{name}`" for name in RIVALS), "`auto`, by `max_objects`")
    row(*["---"] * (len(RIVALS) + 3))
    for trace, megabytes, limits in CASES:
        if traces and trace not in traces:
            continue
        case = *load(data, trace), megabytes
        rivals = [brief(result.score) for result in replay(case, RIVALS).values()]
        autos = []
        for limit in limits:
            score = replay(case, ["auto"], [f"max_objects={limit}"] * bool(limit))["auto"].score
            autos.append(f"{limit or 'all'}: {brief(score)}")
        row(trace, f"{megabytes:,}MB", *rivals, "<br>".join(autos))


def sweep(data, *traces):
    row("Trace", *(f"{share * 100:g}%" for share in SHARES))
    row(*["---"] * (len(SHARES) + 1))
    worst = 0
    for trace in traces or FLEETS:
        frame, fleet_file = load(data, trace)
        distinct_mb, cells = frame.unique("key")["size"].sum() / 1e6, []
        for share in SHARES:
            results = replay((frame, fleet_file, distinct_mb * share), ["auto", "best-lru"])
            auto, lru = (result.score for result in results.values())
            changes = [
                auto.mean_latency_ms / lru.mean_latency_ms - 1,
                auto.origin_bytes_ratio / lru.origin_bytes_ratio - 1,
            ]
            worst = max(worst, *changes)
            cells.append(" / ".join(f"{change:+.1%}" for change in changes))
        row(trace, *cells)
    sys.exit(int(worst > TOLERANCE))


if __name__ == "__main__":
    {"names": names, "sweep": sweep}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])

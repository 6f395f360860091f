"""The whole `replay` command on a long CSV, beside libcachesim on the same file."""

import json
import sys

from benchmarks.targets.measuring import PEERS, RESTOCK, SITES, START, Row, cost_of, requests

MILLIONS = 10
CAPACITY = 2 * 10**9
"""Of each node: 1% of the bytes that are asked for."""
TARGETS = {"edge-lru": 1, "auto": 0.15}


def write_log(path, millions):
    """A million requests an hour."""
    with path.open("wb") as file:
        for hour in range(millions):
            frame = requests(10**6, START + 3600 * hour, 3600, seed=hour)
            frame.write_csv(file, include_header=not hour)


def replay(folder):
    def command(log, policy):
        return *RESTOCK, "replay", log, "--json", f"--capacity={CAPACITY}", f"--policy={policy}"

    requests(20_000, START, 7200).write_csv(short := folder / "short.csv")
    write_log(log := folder / "long.csv", MILLIONS)
    for policy, target in TARGETS.items():
        cost_of(*command(short, policy))  # so that compiling is not timed
        peer = cost_of(sys.executable, PEERS / "single_lru.py", log, CAPACITY * len(SITES))
        assert 0 < float(peer.output) < 1
        ours = cost_of(*command(log, policy))
        assert json.loads(ours.output)["requests"] == MILLIONS * 10**6
        ratio = peer.seconds / ours.seconds
        yield Row(
            f"`replay --policy {policy}`, {MILLIONS}M requests",
            str(ours),
            f"libcachesim, {peer}",
            f"{ratio:.2f} of its speed",
            str(target),
            ratio >= target,
        )

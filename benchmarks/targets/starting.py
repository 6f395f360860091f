"""How long a user waits for the first output."""

from statistics import median

from benchmarks.targets.measuring import RESTOCK, Row, cost_of


def start(folder):
    seconds = median(cost_of(*RESTOCK, "--help").seconds for _ in range(9))
    yield Row("`restock --help`", f"{seconds:.2f} s", "", "", "0.5 s", seconds < 0.5)
    _, second = (cost_of(*RESTOCK, "demo", cwd=folder).seconds for _ in range(2))
    yield Row("A second `restock demo`", f"{second:.1f} s", "", "", "15 s", second < 15)

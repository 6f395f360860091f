"""How well a shadow predicts running its policy on all the traffic, and what it costs.

python -m benchmarks.shadows LOG FLEET.yaml

Shadows start a fifth of the way in. The truth is each policy's full replay, scored from there.
"""

import sys
import time

from restock.config import load_settings
from restock.controller import Controller
from restock.logs import read_logs
from restock.model.fleet.inference import build_fleet
from restock.model.traffic.events import encode_requests
from restock.model.traffic.summary import summarize, whole_windows
from restock.service.engine.shadows import Shadow
from restock.service.engine.tuning import ShadowSettings, changed
from restock.simulator import Score, Simulator
from restock.simulator.outcomes import LATENCY_MS, ORIGIN_BYTES

CANDIDATES = [{"origin_cost": 0}, {"origin_cost": 200}, {"half_life": "3h"}, {"name": "hash-lru"}]
SHARES = [0.05, 0.25]


def replay(fleet, policy, summaries, start):
    """The score from this window on, and the CPU seconds that those windows took."""
    controller = Controller(fleet, policy)
    simulator = Simulator(fleet, controller.layout)
    for number, summary in enumerate(summaries):
        if number in (0, start):
            score, began = Score.zero(len(fleet)), time.process_time()
        score.add(simulator.serve(summary.sampled))
        if (update := controller.step(summary)) is not None:
            score.add(simulator.apply(update))
    return score, time.process_time() - began


def main(path, settings_file):
    settings = load_settings(settings_file)
    policy, stream = settings.policy, settings.stream
    with read_logs([path], settings.logs) as log:
        fleet = build_fleet(settings.fleet, log.nodes, log.distinct_bytes)
        batches = (
            encode_requests(each, fleet) for each in whole_windows(log.frames(), stream.window)
        )
        summaries = [summary for batch in batches for summary in summarize(batch, stream)]
    start = len(summaries) // 5
    active, active_seconds = replay(fleet, policy, summaries, start)
    warm = Controller(fleet, policy)
    for summary in summaries[:start]:
        warm.step(summary)

    print(f"The active policy takes {active_seconds:.1f} CPU-seconds.\n")
    print("| Candidate | Keys | Latency | Origin bytes | CPU against the active policy |")
    print("|---|---|---|---|---|")
    for changes in CANDIDATES:
        name = " ".join(f"{key}={value}" for key, value in changes.items())
        full, _ = replay(fleet, changed(policy, changes), summaries, start)
        truth = (full.total(each) / active.total(each) - 1 for each in (LATENCY_MS, ORIGIN_BYTES))
        print(f"| `{name}` | full replay |", *(f"{change:+.1%} |" for change in truth), "|")
        for share in SHARES:
            began = time.process_time()
            shadow = Shadow(ShadowSettings(changes, share), warm, policy, fleet, 1.0)
            for summary in summaries[start:]:
                shadow.step(summary)
            cost, result = (time.process_time() - began) / active_seconds, shadow.result()
            cells = (
                f"{d.change:+.1%} ± {d.margin:.1%} |" for d in (result.latency, result.origin_bytes)
            )
            print(f"| | {share:.0%} |", *cells, f"{cost:.1f} times |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""This module runs and prints a comparison of policies, for `restock replay` and `demo`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from restock.cli.files import write
from restock.cli.progress import replay_progress
from restock.cli.terminal import note, table
from restock.config import Settings
from restock.logs import Log
from restock.replay import Comparison, compare
from restock.replay.verdict import verdict

_HEADER = "policy", "mean ms", "p95 ms", "hits", "local hits", "origin bytes", "peer bytes"


def run_comparison(
    log: Log,
    settings: Settings,
    policies: Sequence[str],
    warmup: float,
    report: Path | None,
    outcomes: Path | None = None,
) -> Comparison:
    """Replay the log while showing progress, print the assumptions, and write any report."""
    with replay_progress() as progress:
        comparison = compare(
            log,
            settings,
            policies,
            warmup=warmup,
            outcomes=outcomes,
            capacities=report is not None,
            progress=progress,
        )
    for sentence in comparison.assumptions:
        note(sentence)
    if report:
        from restock.replay.report import render

        write("--report", report, render(comparison))
        note(f"Wrote the report to {report}")
    return comparison


def comparison_lines(comparison: Comparison) -> Iterator[str]:
    nodes, results = len(comparison.fleet), comparison.results
    generated = "generated " if comparison.log.format == "generated" else ""
    yield (
        f"Simulated: {comparison.requests:,} {generated}request{'s' * (comparison.requests != 1)} "
        f"on {nodes} node{'s' * (nodes != 1)}; the first {comparison.warmup:.0%} are not scored."
    )
    yield from ("", *table(_HEADER, list(_rows(comparison))), "")
    for name, result in results.items():
        if name.startswith(("best", "hindsight")):
            yield f"{name}: {result.description}"
    for name, result in results.items():
        if stress := result.link_stress:
            mean, most, link = stress
            yield (
                f"{name}: a link carries {mean:.3g} objects a second on average, "
                f"and {most:.3g} at most ({link})."
            )
    if any(result.score.origin_bytes_ratio > 1 for result in results.values()):
        yield "Bytes can pass 100%: a miss moves a whole object, even for a range or a 304."
    yield from verdict(comparison).splitlines()


def _rows(comparison: Comparison) -> Iterator[tuple[str, ...]]:
    for name, result in comparison.results.items():
        score = result.score
        ratios = (
            score.hit_ratio,
            score.local_hit_ratio,
            score.origin_bytes_ratio,
            score.peer_bytes_ratio,
        )
        latencies = f"{score.mean_latency_ms:.2f}", f"{result.latency_ms(0.95):.0f}"
        yield name, *latencies, *(f"{ratio:.1%}" for ratio in ratios)
    if (observed := comparison.log.observed_local_hit_ratio) is not None:
        yield "(observed)", "", "", "", f"{observed:.1%}", "", ""

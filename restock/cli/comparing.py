"""Running a comparison from the command line, and showing it."""

import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from restock.cli.terminal import note
from restock.config import Settings
from restock.errors import InputError
from restock.logs import Log
from restock.model.wording import printable
from restock.replay import Comparison, compare
from restock.replay.verdict import verdict

_QUIET_SECONDS = 10
"""Where standard error is not a terminal, progress is a line this often."""


def run_comparison(
    log: Log,
    settings: Settings,
    policies: Sequence[str],
    warmup: float,
    report: Path | None,
    outcomes: Path | None = None,
) -> Comparison:
    """Replay with progress, state the assumptions, and write the report if there is to be one."""
    with _progress() as progress:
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

        try:
            report.write_text(render(comparison), encoding="utf-8")
        except OSError as error:
            raise InputError(f"--report {report}: {error.strerror}") from None
        note(f"Wrote the report to {report}")
    return comparison


def check_writable(flag: str, file: Path | None, logs: Sequence[str] = ()) -> None:
    """Fail before a long replay, and not after it."""
    if file is None:
        return
    if file.is_dir() or not file.parent.is_dir():
        cause = "it is a folder" if file.is_dir() else f"there is no folder {file.parent}"
        raise InputError(f"{flag} {file}: {cause}")
    if not os.access(file if file.exists() else file.parent, os.W_OK):
        raise InputError(f"{flag} {file}: permission denied; choose another place")
    if file.resolve() in {Path(log).resolve() for log in logs}:
        raise InputError(f"{flag} {file}: that is one of the logs; choose another name")


def print_comparison(comparison: Comparison) -> None:
    log, fleet = comparison.log, comparison.fleet
    table = Table(box=None, pad_edge=False)
    table.add_column("policy", no_wrap=True)
    for heading in ("mean ms", "p95 ms", "hits", "local hits", "origin bytes", "peer bytes"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, result in comparison.results.items():
        score = result.score
        ratios = (
            score.hit_ratio,
            score.local_hit_ratio,
            score.origin_bytes_ratio,
            score.peer_bytes_ratio,
        )
        latencies = f"{score.mean_latency_ms:.2f}", f"{result.latency_ms(0.95):.0f}"
        table.add_row(name, *latencies, *(f"{ratio:.1%}" for ratio in ratios))
    if log.observed_hit_ratio is not None:
        table.add_row("(observed)", "", "", "", f"{log.observed_hit_ratio:.1%}")
    generated = "generated " if log.format == "generated" else ""
    requests = f"{comparison.requests:,} {generated}request{'s' * (comparison.requests != 1)}"
    nodes = f"{len(fleet)} node{'s' * (len(fleet) != 1)}"
    print(f"Simulated: {requests} on {nodes}; the first {comparison.warmup:.0%} are not scored.\n")
    Console(markup=False, highlight=False, width=100).print(table)
    print()
    for name, result in comparison.results.items():
        if name.startswith(("best", "hindsight")):
            print(f"{name}: {result.description}")
    for name, result in comparison.results.items():
        if stress := result.link_stress:
            mean, most, link = stress
            print(
                f"{name}: a link carries {mean:.3g} objects a second on average, "
                f"and {most:.3g} at most ({printable(link)})."
            )
    if any(result.score.origin_bytes_ratio > 1 for result in comparison.results.values()):
        print("Bytes can pass 100%: a miss moves a whole object, even for a range or a 304.")
    if sentence := verdict(comparison):
        print(sentence)


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None]]:
    if not sys.stderr.isatty():
        yield _progress_lines()
        return
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Preparing", total=1)
        yield lambda name, done: bar.update(task, description=name, completed=min(done, 0.999))


def _progress_lines() -> Callable[[str, float], None]:
    last = time.monotonic()

    def tell(name: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            last = time.monotonic()
            note(f"Replaying {name}: {done:.0%}")

    return tell

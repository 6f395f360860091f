"""`restock demo`: a first look, with nothing to set up."""

from pathlib import Path
from typing import Annotated

import typer

from restock.cli import options
from restock.cli.reading import open_log
from restock.cli.terminal import note

_LIVE_SECONDS = 300
"""How long the traffic takes to play in `--live`, unless it is shorter."""


def demo(
    logs: options.OptionalLogs = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run the service on it, with the dashboard.")
    ] = False,
    report: Annotated[
        Path, typer.Option(metavar="FILE.html", help="Where to write the report.")
    ] = Path("restock-report.html"),
    config: options.Config = None,
    overrides: options.Overrides = None,
    format: options.Format = None,
    node: options.Node = None,
    fields: options.Fields = None,
) -> None:
    """Replay a generated workload, or your logs, print the comparison and write a report."""
    from restock.cli.comparing import check_writable, print_comparison, run_comparison
    from restock.config import load_settings
    from restock.logs import Log
    from restock.simulator.workloads import demo_workload

    settings = load_settings(config, overrides or ())
    if not live:
        check_writable("--report", report, logs or ())
    if logs:
        log = open_log(logs, settings, format, node, fields)
    else:
        note("The workload is generated: regional tastes, drift and a flash crowd at nine sites.")
        log = Log.of(demo_workload(), "generated")
    with log:
        if live:
            from restock.service.program import run

            speed = max(((log.end or 0) - (log.start or 0)) / _LIVE_SECONDS, 1)
            run(
                settings, log, speed, caption=None if logs else "Generated workload", remember=False
            )
        else:
            print_comparison(run_comparison(log, settings, (), 0.2, report))

"""`restock demo` shows what restock does, on generated traffic or on logs, with no setup."""

from pathlib import Path
from typing import Annotated

import typer

from restock.cli import options
from restock.cli.files import check_writable
from restock.cli.reading import open_log
from restock.cli.settings import settings_from
from restock.cli.terminal import note, print_lines

_LIVE_SECONDS = 300
"""`--live` speeds the traffic up to play in this many seconds. Shorter traffic is not slowed."""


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
    """Take a first look, with nothing to set up.

    It replays a generated workload, or your logs, prints the comparison and writes a report.
    """
    from restock.cli.offline.comparing import comparison_lines, run_comparison
    from restock.logs import Log
    from restock.simulator.workloads import demo_workload

    settings = settings_from(config, overrides, format, node, fields)
    if not live:
        check_writable("--report", report, logs or ())
    if logs:
        log = open_log(logs, settings.logs)
    else:
        note("The workload is generated: regional tastes, drift and a flash crowd at nine sites.")
        log = Log.of(demo_workload(), "generated")
    with log:
        if live:
            from restock.service.main import run

            speed = max(((log.end or 0) - (log.start or 0)) / _LIVE_SECONDS, 1)
            run(
                settings, log, speed, caption=None if logs else "Generated workload", remember=False
            )
        else:
            comparison = run_comparison(log, settings, (), options.WARMUP, report)
            print_lines(comparison_lines(comparison))

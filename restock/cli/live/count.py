"""`restock count`: the scale-out worker."""

import signal
import sys

from restock.cli import options
from restock.cli.settings import settings_from


def count(
    config: options.Config = None,
    overrides: options.Overrides = None,
    json_logs: options.JsonLogs = False,
) -> None:
    """Summarise a share of Kafka's events, until SIGTERM.

    A `restock run` with count.workers set reads the summaries.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the worker takes over

    from restock.service.worker.main import run

    run(settings_from(config, overrides), json_logs)

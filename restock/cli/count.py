"""`restock count`: the scale-out worker."""

import signal
import sys

from restock.cli.options import Config, JsonLogs, Overrides


def count(config: Config = None, overrides: Overrides = None, json_logs: JsonLogs = False) -> None:
    """Summarise a share of Kafka's events until SIGTERM, for a `run` with count.workers."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the worker takes over

    from restock.config import load_settings
    from restock.service.worker_program import run

    run(load_settings(config, overrides or ()), json_logs)

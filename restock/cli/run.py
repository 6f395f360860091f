"""`restock run`: the service."""

import signal
import sys
from contextlib import nullcontext

from restock.cli.options import (
    Config,
    Fields,
    Format,
    JsonLogs,
    Node,
    OptionalLogs,
    Overrides,
    Speed,
)
from restock.cli.reading import open_log
from restock.errors import InputError


def run(
    logs: OptionalLogs = None,
    config: Config = None,
    overrides: Overrides = None,
    speed: Speed = 0,
    format: Format = None,
    node: Node = None,
    fields: Fields = None,
    json_logs: JsonLogs = False,
) -> None:
    """Run the controller and its dashboard until SIGTERM: on Kafka, or with no broker on logs."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the service takes over
    if not logs and (speed or format or node or fields):
        raise InputError("--speed, --format, --node and --field go with logs; name one")

    from restock.config import load_settings
    from restock.service import program

    settings = load_settings(config, overrides or ())
    with open_log(logs, settings, format, node, fields) if logs else nullcontext() as log:
        program.run(settings, log, speed, json_logs=json_logs)

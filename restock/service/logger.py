"""The service's log: one line an event on standard error, as text or as JSON."""

import json
import logging
import sys
from datetime import UTC, datetime

_logger = logging.getLogger("restock")


def info(event: str, **fields: object) -> None:
    _logger.info(event, extra={"fields": fields})


def warn(event: str, **fields: object) -> None:
    _logger.warning(event, extra={"fields": fields})


def start(as_json: bool) -> None:
    """Send the log to standard error.

    kafka-python's own log is silenced: it reports every retry, and the service reports the outcome.
    """
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine(as_json))
    levels = {"restock": logging.INFO, "uvicorn": logging.ERROR, "py.warnings": logging.WARNING}
    for name, level in levels.items():
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(level)
    logging.captureWarnings(True)


class _OneLine(logging.Formatter):
    """A formatter that writes each event as one line of text or JSON."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = f"{datetime.fromtimestamp(record.created, UTC):%Y-%m-%dT%H:%M:%SZ}"
        level, event = record.levelname.lower(), " ".join(record.getMessage().split())
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["error"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event, **fields})
        pairs = (f"{name}={json.dumps(value)}" for name, value in fields.items())
        return " ".join([time, level, event, *pairs])

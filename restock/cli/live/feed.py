"""`restock feed` sends the requests in access logs to Kafka."""

import signal
from threading import Event
from typing import TYPE_CHECKING, Annotated

import typer

from restock.cli import options
from restock.cli.reading import describe_skips, open_log
from restock.cli.settings import settings_from
from restock.cli.terminal import note

if TYPE_CHECKING:
    from restock.config import Settings
    from restock.producers.feed import Sent

Follow = Annotated[
    bool, typer.Option("--follow", help="Go on sending as the logs grow, and resume after a stop.")
]
Losses = Annotated[bool, typer.Option("--losses", help="Send each logged miss as a loss too.")]


def feed(
    logs: options.Logs,
    config: options.Config = None,
    overrides: options.Overrides = None,
    speed: options.Speed = 0,
    follow: Follow = False,
    losses: Losses = False,
    format: options.Format = None,
    node: options.Node = None,
    fields: options.Fields = None,
) -> None:
    """Send logs to Kafka, for `restock run` to read."""
    settings = settings_from(config, overrides, format, node, fields)
    sent = (_send_live if follow else _send_once)(logs, settings, speed, losses)
    also = f" and {sent.losses:,} losses to {settings.kafka.topic('losses')}" if losses else ""
    print(f"Sent {sent.requests:,} requests to {settings.kafka.topic('requests')}{also}.")


def _send_once(paths: list[str], settings: "Settings", speed: float, losses: bool) -> "Sent":
    from restock.logs.pacing import paced
    from restock.producers.events import EventProducer
    from restock.producers.feed import feed

    with open_log(paths, settings.logs) as log, EventProducer(settings.kafka) as producer:
        if losses and log.observed_local_hit_ratio is None:
            note("The log has no cache status, so there are no losses (use --field hit=COLUMN).")
        sent = feed(paced(log.frames(), speed, _stop_on_signal()), producer, losses)
        if sent.requests < log.requests:
            note(f"Stopped with {log.requests - sent.requests:,} requests unsent.")
        return sent


def _send_live(paths: list[str], settings: "Settings", speed: float, losses: bool) -> "Sent":
    from restock.logs.files.sources import find_sources
    from restock.logs.findings import Findings
    from restock.logs.live import follow
    from restock.logs.pacing import paced
    from restock.producers.events import EventProducer
    from restock.producers.feed import feed

    # Report a wrong path now, before waiting for the broker.
    find_sources(paths)
    findings = Findings(announce=note)
    bookmarks = settings.state_dir / "feed" / settings.kafka.topic("requests")
    with EventProducer(settings.kafka) as producer:
        stop = _stop_on_signal()
        note(f"Following {', '.join(paths)}. Ctrl-C stops.")
        frames = follow(paths, settings.logs, findings, bookmarks, stop, flush=producer.flush)
        sent = feed(paced(frames, speed, stop) if speed else frames, producer, losses)
    for line in describe_skips(findings.skipped, findings.examples):
        note(line)
    return sent


def _stop_on_signal() -> Event:
    """Return an event that SIGINT or SIGTERM sets, so that the work under way can finish.

    The same signal a second time ends the process at once.
    """
    stop = Event()

    def handle(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop

"""Sends a log's requests to the requests topic, and optionally its misses to the losses topic."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from restock.producers.events import EventProducer


@dataclass
class Sent:
    """This counts the requests and losses that `feed` has sent."""

    requests: int = 0
    losses: int = 0


def feed(frames: Iterable[pl.DataFrame], producer: EventProducer, losses: bool = False) -> Sent:
    """Send every frame, and return how many events were sent.

    The next frame is not taken until the producer has room for it, so the broker sets the pace.
    """
    sent = Sent()
    for frame in frames:
        producer.send_requests(frame)
        sent.requests += len(frame)
        if losses and len(missed := logged_misses(frame)):
            producer.send_losses(missed)
            sent.losses += len(missed)
    producer.flush()
    return sent


def logged_misses(requests: pl.DataFrame) -> pl.DataFrame:
    """Return the requests that the log marks as misses, as a frame of losses.

    An uncacheable response is not a loss, because no replica could have served it.
    """
    cacheable = pl.col("cacheable").fill_null(True) & pl.col("ttl").ne_missing(0)
    misses = requests.filter(~pl.col("hit") & cacheable)
    return misses.select("time", "node", "key", reason=pl.lit("absent"))

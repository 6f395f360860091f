"""The records of the summaries topic. docs/topics.md describes them for other readers.

A part is what a stretch of one input partition adds to the summaries, in whichever windows its
events fall. It is written whole, in one transaction with the offset at which the stretch ends, and
as many pieces as Kafka's record limit calls for.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta

from restock.model.records.published import Versioned

Source = tuple[Literal["requests", "losses"], int]
"""An input partition: its topic without the prefix, and its number."""

Columns = dict[str, list[Any]]
"""A frame by column. One that is left out is all null."""

_Count = Annotated[int, Meta(ge=0, le=2**62)]


class Stretch(Versioned, frozen=True, kw_only=True):
    """Where in the input a piece comes from. It is far cheaper to decode than the whole."""

    topic: Literal["requests", "losses"]
    partition: _Count
    end: _Count
    """With this part, everything in the input partition before this offset is counted."""
    topic_id: str = ""
    """Kafka's id of the input topic, if known. In one that is created again, offsets start over."""


class Piece(Stretch, frozen=True, kw_only=True):
    last: bool
    """No more pieces of the part follow."""
    window: float
    sample: float
    """This and `window` are the `stream` settings under which the requests were combined."""
    times: list[float]
    """An outline of the whole part's times."""
    rows: Columns
    """Of `COUNTED_SCHEMA`, or for losses `LOSS_SCHEMA`."""
    totals: Columns
    """Of `TOTALS_SCHEMA`."""
    rejected: dict[str, _Count]
    """By reason, the lines of the stretch that could not be used. Only in the last piece."""
    lost: _Count = 0
    """The stretch's records that Kafka no longer had for the worker. Only in the last piece."""


def seal(topic_id: str, offset: int) -> str:
    """The metadata of a group's offset that was committed along with its summaries.

    It repeats the offset, since some tools keep the metadata when they reset one.
    """
    return f"{topic_id}@{offset}"


def summary_partition_of(source: Source, partitions: int) -> int:
    """The partition of the summaries topic that carries this source's parts.

    Given enough of them each source has its own, so a reader can hold back one that runs ahead.
    When the topic gains partitions a source may move, and its parts then be read out of order.
    """
    topic, partition = source
    return 0 if topic == "losses" or partitions == 1 else 1 + partition % (partitions - 1)

"""Requests and losses: polars frames at the edges, numpy records inside."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import polars as pl

from restock.model.arrays import Digests, Ints, Records, record
from restock.model.fleet import Fleet
from restock.model.keys import digests_of, number_of
from restock.model.order import in_order

REQUEST_SCHEMA = pl.Schema(
    {
        "time": pl.Float64,
        "node": pl.String,
        "key": pl.String,
        "size": pl.Int64,
        "bytes": pl.Int64,
        "tenant": pl.String,
        "hit": pl.Boolean,
        "latency_ms": pl.Float64,
        "cacheable": pl.Boolean,
        "ttl": pl.Float64,
    }
)
"""A frame of requests. The first four columns are never null; null in the rest means unknown."""

LOSS_SCHEMA = pl.Schema(
    {
        "time": pl.Float64,
        "node": pl.String,
        "key": pl.String,
        "reason": pl.String,
        "peer": pl.String,
    }
)
"""A frame of losses. `peer` is the node that was busy or down, or null if that was `node`."""

REQUEST = record(time="f8", digest="u8", size="i8", sent="i8", ttl="f4", node="i4", tenant="u4")
"""`ttl` is infinite for an object that never expires, and 0 for one that cannot be cached.

`tenant` is the `number_of` the request's tenant, or else of its key's host, or else 0.
"""

LOSS = record(time="f8", digest="u8", node="i4", peer="i4", reason="u1")


class LossReason(IntEnum):
    ABSENT = 1
    BUSY = 2
    DOWN = 3

    @property
    def label(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Batch:
    """Events of one kind, ordered by time, node name and key."""

    events: Records
    keys: dict[int, str]
    """The key behind each digest."""
    requests: Ints | None = None
    """How many requests each event stands for, if not always one."""


def request_frame(frame: pl.DataFrame) -> pl.DataFrame:
    """Give a frame exactly the columns of `REQUEST_SCHEMA`, with nulls in those it lacks."""
    return frame.select(
        (pl.col(name) if name in frame.columns else pl.lit(None)).cast(kind).alias(name)
        for name, kind in REQUEST_SCHEMA.items()
    )


def encode_requests(frame: pl.DataFrame, fleet: Fleet) -> Batch:
    """Turn a frame into `REQUEST` records. Every node must be in the fleet."""
    forever = pl.col("ttl").fill_null(float("inf"))
    columns = frame.select(
        "time",
        _node_index("node", fleet),
        "key",
        "size",
        sent=pl.coalesce("bytes", "size"),
        ttl=pl.when(pl.col("cacheable").fill_null(True)).then(forever).otherwise(0.0),
        tenant=_tenant_numbers(frame),
    )
    if "requests" in frame.columns:
        columns = columns.with_columns(frame["requests"])
    return _encode(columns, REQUEST)


def encode_losses(frame: pl.DataFrame, fleet: Fleet) -> Batch:
    """Turn a frame into `LOSS` records. Every node must be in the fleet."""
    columns = frame.with_columns(peer=pl.coalesce("peer", "node")).select(
        "time",
        _node_index("node", fleet),
        "key",
        _node_index("peer", fleet),
        pl.col("reason").replace_strict({reason.label: int(reason) for reason in LossReason}),
    )
    return _encode(columns, LOSS)


def _tenant_numbers(frame: pl.DataFrame) -> pl.Expr:
    """A host is what a key has before its first slash, if there is a dot in that."""
    start = pl.col("key").str.split_exact("/", 1)
    host, rest = start.struct[0], start.struct[1]
    has_host = rest.is_not_null() & host.str.contains(".", literal=True)
    names = frame.lazy().select(pl.coalesce("tenant", pl.when(has_host).then(host))).collect()
    numbers = {name: number_of(name) for name in names.to_series().drop_nulls().unique()}
    return pl.lit(names.to_series()).replace_strict(numbers, default=0, return_dtype=pl.UInt32)


def _node_index(column: str, fleet: Fleet) -> pl.Expr:
    return pl.col(column).replace_strict(fleet.index, return_dtype=pl.Int32)


def _encode(columns: pl.DataFrame, kind: np.dtype[np.void]) -> Batch:
    events = np.zeros(len(columns), kind)
    if columns.is_empty():
        return Batch(events, {})
    columns = in_order(columns)
    rows = columns.select("key").with_row_index()
    first = rows.select(pl.first("index").over("key")).to_series().to_numpy()
    new = np.flatnonzero(first == np.arange(len(first)))
    keys = columns["key"].gather(new).to_list()
    digests: Digests = digests_of(keys)
    events["digest"][new] = digests
    events["digest"] = events["digest"][first]
    for column in columns.drop("key", "requests", strict=False):
        events[column.name] = column.to_numpy()
    requests = columns["requests"].to_numpy() if "requests" in columns.columns else None
    return Batch(events, dict(zip(digests.tolist(), keys, strict=True)), requests)

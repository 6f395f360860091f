"""This format is the fallback for a table that no other format recognises.

Columns that have commonly used names are found by name, and --field names the rest.
"""

import polars as pl

from restock.logs.formats.format import Format
from restock.logs.formats.nginx import VARIABLES

_USUAL = {
    "time": "date+time timestamp @timestamp time ts datetime date_time",
    "node": "node pop site edge_location datacenter colo",
    "key": "key",
    "url": "request_uri url uri path",
    "host": "request_host vhost",
    "query": "query",
    "method": "method http_method",
    "status": "status_code http_status response_status",
    "size": "size object_size filesize",
    "bytes": "bytes response_bytes",
    "content_length": "content_length",
    "content_range": "content_range",
    "hit": "hit cache_status",
    "cacheable": "cacheable",
    "cache_control": "cache_control",
    "ttl": "ttl",
    "tenant": "tenant",
    "latency_ms": "latency_ms",
}


def _refine(rows: pl.DataFrame) -> pl.DataFrame:
    """Treat `size` as a content length, which gives the object's size only in a 200 response.

    An unknown program's `size` column may hold the size of the response and not of the object.
    """
    if "size" in rows and "status" in rows and "content_length" not in rows:
        return rows.rename({"size": "content_length"})
    return rows


CUSTOM = Format(
    "custom",
    columns={
        field: f"{_USUAL.get(field, '')} {VARIABLES.get(field, '') * (field != 'node')}"
        for field in _USUAL | VARIABLES
    },
    refine=_refine,
)

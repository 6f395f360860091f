"""This format is Cloudflare Logpush's `http_requests` data set, as JSON or CSV."""

from restock.logs.formats.format import Format

CLOUDFLARE = Format(
    "cloudflare",
    aliases=("logpush",),
    columns={
        "time": "EdgeStartTimestamp EdgeEndTimestamp",
        "node": "EdgeColoCode EdgeColoID",
        "host": "ClientRequestHost",
        "url": "ClientRequestURI ClientRequestPath",
        "method": "ClientRequestMethod",
        "status": "EdgeResponseStatus",
        "bytes": "EdgeResponseBodyBytes EdgeResponseBytes",
        "content_length": "ResponseHeaders.content-length",
        "content_range": "ResponseHeaders.content-range",
        "hit": "CacheCacheStatus",
        "cache_control": "ResponseHeaders.cache-control",
    },
    marks="EdgeStartTimestamp EdgeEndTimestamp ClientRequestURI",
)

"""This format is Caddy 2's JSON access log."""

from restock.logs.formats.format import Format

CADDY = Format(
    "caddy",
    columns={
        "time": "ts",
        "host": "request.host",
        "url": "request.uri",
        "method": "request.method",
        "status": "status",
        "bytes": "size",
        "content_length": "resp_headers.Content-Length",
        "content_range": "resp_headers.Content-Range",
        "hit": "resp_headers.Cache-Status resp_headers.X-Cache",
        "cache_control": "resp_headers.Cache-Control",
    },
    marks="ts+request.uri",
)

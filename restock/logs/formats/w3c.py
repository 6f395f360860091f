"""This format is the W3C extended log, with the column names that IIS and several CDNs add."""

from restock.logs.formats.format import Format

W3C = Format(
    "w3c",
    aliases=("iis",),
    columns={
        "time": "date+time timestamp",
        "node": "x-edge-location x-pop s-computername",
        "host": "x-host-header cs-host cs(Host)",
        "url": "cs-uri-stem cs-uri",
        "query": "cs-uri-query",
        "method": "cs-method",
        "status": "sc-status",
        "size": "filesize",
        "bytes": "sc-bytes bytes",
        "content_length": "sc-content-len sc(Content-Length)",
        "content_range": "sc(Content-Range)",
        "hit": "x-cache-status s-cachestatus sc(X-Cache) cached",
        "cache_control": "sc(Cache-Control)",
    },
    marks="cs-uri-stem cs-uri cs-method sc-status",
)

"""Akamai DataStream 2, as JSON. It names no site, so the server's country stands for one."""

from restock.logs.formats.format import Format

AKAMAI = Format(
    "akamai",
    aliases=("datastream",),
    columns={
        "time": "reqTimeSec",
        "node": "serverCountry",
        "host": "reqHost",
        "url": "reqPath",
        "query": "queryStr",
        "method": "reqMethod",
        "status": "statusCode",
        "size": "objSize",
        "bytes": "bytes totalBytes",
        "content_length": "rspContentLen",
        "hit": "cacheStatus",
        "cacheable": "cacheable",
        "ttl": "maxAgeSec",
    },
    marks="reqTimeSec reqPath+cp",
)

"""This module reads whether a request was a cache hit, and how long its object may be cached."""

import re

import polars as pl

from restock.config import LogSettings
from restock.logs.fields.keys import path_matches
from restock.logs.fields.values import by_value

_YES = {"true", "t", "yes", "y", "1", "1.0", "on"}
_NO = {"false", "f", "no", "n", "0", "0.0", "off"}

# A cache status gets the verdict of the first of these patterns that it contains.
_PASS = "pass"
_STATUSES = (
    (r"pass|pipe|dynamic|no_?cache|no_?store|uncacheable", _PASS),
    # Two statuses look like hits and are misses. CloudFront's shield hit was a miss at the edge,
    # and Squid's REFRESH_MODIFIED fetched a new body.
    (r"miss|expired|shieldhit|refresh_modified|client_refresh|fwd=", "miss"),
    (r"hit|stale|updating|revalidated|refresh_unmodified|refresh_fail_old", "hit"),
)


def caching(rows: pl.DataFrame, keys: pl.Series, settings: LogSettings) -> dict[str, pl.Series]:
    """Return the `hit`, `cacheable` and `ttl` columns that the rows and the settings provide.

    The rows' own `ttl` column must already hold seconds as numbers. A TTL from the settings
    replaces the log's, but a request that the log marks as uncacheable stays uncacheable.
    """
    given = {}
    refusals: list[pl.Expr] = []
    ttls: list[pl.Expr] = [
        pl.when(path_matches(pl.lit(keys), [path])).then(ttl) for path, ttl in settings.ttl.items()
    ]
    if "hit" in rows:
        verdicts = by_value(rows["hit"], _verdict, pl.String)
        given["hit"] = verdicts == "hit"
        refusals.append(pl.when(pl.lit(verdicts) == _PASS).then(False))
    if "ttl" in rows:
        ttls.append(pl.col("ttl"))
    if "cache_control" in rows:
        control = pl.col("cache_control").str.to_lowercase()
        refusals.append(pl.when(control.str.contains(r"no-store|private(?:[^=]|$)")).then(False))
        ttls.append(pl.when(control.str.contains(r"no-cache(?:[^=]|$)")).then(0.0))
        ttls += [
            control.str.extract(f"{name}=([0-9]{{1,10}})").cast(pl.Float64)
            for name in ("s-maxage", "max-age")
        ]
    if "cacheable" in rows:
        refusals.append(pl.lit(by_value(rows["cacheable"], _truth, pl.Boolean)))
    for name, choices in (("cacheable", refusals), ("ttl", ttls)):
        if choices:
            given[name] = rows.select(pl.coalesce(choices)).to_series()
    return given


def _truth(text: str) -> bool | None:
    word = text.strip().lower()
    return True if word in _YES else False if word in _NO else None


def _verdict(status: str) -> str | None:
    """Classify a cache status as "hit", "miss" or "pass", or return None if it is unknown.

    If the status lists several caches, only the last counts, because it is nearest to the user.
    """
    if (truth := _truth(status)) is not None:
        return "hit" if truth else "miss"
    edge = status.rpartition(",")[2].lower()
    return next((verdict for words, verdict in _STATUSES if re.search(words, edge)), None)

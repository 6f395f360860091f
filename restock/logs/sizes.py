"""This module estimates an object's whole size for the requests that do not state it."""

from collections import OrderedDict

import numpy as np
import polars as pl

_SCHEMA = pl.Schema(
    {"object": pl.UInt64, "stated": pl.Int64, "largest": pl.Int64, "least": pl.Int64}
)
_BEST = pl.coalesce("stated", pl.col("largest").fill_null(0).clip(lower_bound=1))


class Sizes:
    """This table records what a log has shown about the size of each object.

    It takes 32 bytes for each object, and is indexed by the hash of the key. The frames that it is
    given have `size` where the log states it, and the lower bound `at_least` that a response
    proves.
    """

    def __init__(self) -> None:
        self._table = _SCHEMA.to_frame()

    def __len__(self) -> int:
        return len(self._table)

    def learn(self, requests: pl.DataFrame) -> None:
        seen = requests.select(
            object=pl.col("key").hash(), stated="size", largest="at_least", least="size"
        )
        objects = pl.concat([self._table, seen]).lazy().group_by("object")
        table = objects.agg(pl.max("stated"), pl.max("largest"), pl.min("least")).sort("object")
        self._table = table.collect(engine="streaming").rechunk()

    def fill(self, requests: pl.DataFrame) -> pl.DataFrame:
        """Fill in every missing size. The requests must already have been passed to `learn`."""
        if requests["size"].has_nulls():
            rows = np.searchsorted(self._table["object"], requests["key"].hash())
            best = self._table[rows].select(_BEST).to_series()
            requests = requests.with_columns(pl.col("size").fill_null(best))
        return requests.drop("at_least")

    @property
    def total(self) -> int:
        """The total size of the objects in bytes."""
        return int(self._table.select(_BEST.cast(pl.Int128).sum()).item())

    def notes(self) -> list[str]:
        unstated = self._table.filter(pl.col("stated").is_null())
        unseen = int((unstated["largest"].fill_null(0) == 0).sum())
        notes = []
        if estimated := len(unstated) - unseen:
            notes.append(
                f"The log does not state the whole size of {estimated:,} of {len(self):,} "
                "objects, so the largest response seen for each stands in."
            )
        if unseen:
            notes.append(
                f"No response shows a size for {unseen:,} of {len(self):,} objects, "
                "so each counts as one byte."
            )
        if varied := (self._table["least"] < self._table["stated"]).sum():
            notes.append(
                f"The stated size varies for {varied:,} of {len(self):,} objects, and each request "
                "keeps its own (if the column is what was sent, use --field bytes=COLUMN)."
            )
        return notes


class RecentSizes:
    """This table fills in missing sizes for a live log, using the largest size seen so far.

    It remembers only the `limit` most recently requested objects, so that its memory is bounded.
    """

    def __init__(self, limit: int = 1_000_000) -> None:
        self._limit = limit
        self._sizes: OrderedDict[int, int] = OrderedDict()

    def fill(self, requests: pl.DataFrame) -> pl.DataFrame:
        objects = requests["key"].hash()
        proven = pl.coalesce("size", "at_least", 0).clip(lower_bound=1).max()
        sizes = dict(requests.group_by(objects).agg(proven).iter_rows())
        for digest, size in sizes.items():
            sizes[digest] = self._sizes[digest] = max(size, self._sizes.pop(digest, 0))
        while len(self._sizes) > self._limit:
            self._sizes.popitem(last=False)
        known = objects.replace_strict(sizes, return_dtype=pl.Int64)
        return requests.with_columns(pl.col("size").fill_null(known)).drop("at_least")

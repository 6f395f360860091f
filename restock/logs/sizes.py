"""Each object's whole size, for the requests that do not state it."""

import numpy as np
import polars as pl

_SCHEMA = pl.Schema({"object": pl.UInt64, "stated": pl.Int64, "largest": pl.Int64})
_BEST = pl.coalesce("stated", pl.col("largest").fill_null(0).clip(lower_bound=1))


class Sizes:
    """A table of 24 bytes an object, by the hash of its key.

    Frames have `size` where the log states it, and `at_least` for what the response proves.
    """

    def __init__(self) -> None:
        self._table = _SCHEMA.to_frame()

    def __len__(self) -> int:
        return len(self._table)

    def learn(self, requests: pl.DataFrame) -> None:
        seen = requests.select(object=pl.col("key").hash(), stated="size", largest="at_least")
        self._table = pl.concat([self._table, seen]).group_by("object").max().sort("object")

    def forget_all_but(self, requests: pl.DataFrame) -> None:
        self._table = self._table.filter(pl.col("object").is_in(requests["key"].hash().implode()))

    def fill(self, requests: pl.DataFrame) -> pl.DataFrame:
        """Give every request a size. Its object must have been learnt."""
        if requests["size"].has_nulls():
            rows = np.searchsorted(self._table["object"], requests["key"].hash())
            best = self._table[rows].select(_BEST).to_series()
            requests = requests.with_columns(pl.col("size").fill_null(best))
        return requests.drop("at_least")

    @property
    def total(self) -> int:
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
        return notes

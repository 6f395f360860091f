"""Every transfer in order, as a Parquet file, so that anyone can check a result."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from restock.errors import InputError
from restock.model.arrays import Records, joined
from restock.model.fleet import Fleet
from restock.replay.playing import Played

_ROWS = 200_000


def recorded(play: Iterable[Played], fleet: Fleet, file: Path) -> Iterator[Played]:
    """Pass the play on, and write the file when it ends."""
    with TemporaryDirectory(prefix="restock-") as folder:
        parts: list[Path] = []
        waiting: list[Played] = []

        def spill() -> None:
            parts.append(Path(folder, str(len(parts))))
            _frame(waiting, fleet).write_ipc(parts[-1], compression="lz4")
            waiting.clear()

        rows = 0
        for played in play:
            if rows > _ROWS:
                spill()
                rows = 0
            waiting.append(played)
            rows += len(played.outcomes)
            yield played
        spill()
        try:
            pl.scan_ipc(parts, glob=False).sink_parquet(file)
        except OSError as error:
            raise InputError(f"--outcomes {file}: {error}") from None


def _frame(play: list[Played], fleet: Fleet) -> pl.DataFrame:
    outcomes: Records = joined(*(played.outcomes for played in play))
    keys = [each.keys[digest] for each in play for digest in each.outcomes["digest"].tolist()]
    names = pl.Series([*fleet.names, "origin", None], dtype=pl.String)  # -1 picks the null
    ends = np.where(outcomes["origin"], len(fleet), -1)
    hops = (*(outcomes[column] for column in ("node", "first_peer", "second_peer")), ends)
    path = pl.DataFrame(
        {str(at): names.gather(hop.astype(np.int64)) for at, hop in enumerate(hops)}
    )
    return pl.DataFrame(
        {
            "time": outcomes["time"],
            "node": path["0"],
            "key": pl.Series(keys, dtype=pl.String),
            "size": outcomes["size"],
            "kind": pl.Series(["request", "fill"]).gather(outcomes["fill"].astype(np.int64)),
            "latency_ms": outcomes["latency_ms"],
            "path": path.select(pl.concat_list(pl.all()).list.drop_nulls()).to_series(),
            "bytes": np.where(outcomes["fill"], 0, outcomes["sent"]),
        }
    )

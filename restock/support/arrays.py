"""Type names and small helpers for the numpy arrays that move between packages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
Digests = NDArray[np.uint64]
Records = NDArray[Any]
"""A structured array. The documentation of each use says which record type it has."""


def record(**fields: Any) -> np.dtype[Any]:
    """A record type, aligned so that kernels read it at full speed."""
    return np.dtype(list(fields.items()), align=True)


def grown(records: Records, length: int) -> Records:
    """A copy that is `length` long, with zeros in the new part."""
    longer = np.zeros((length, *records.shape[1:]), records.dtype)
    longer[: len(records)] = records
    return longer


def widened(records: Records, kind: np.dtype[Any]) -> Records:
    """The records as a type with more columns, which are 0."""
    wider = np.zeros(records.shape, kind)
    for column in records.dtype.names or ():
        wider[column] = records[column]
    return wider


def joined(*parts: Records) -> Records:
    """Record arrays end to end. Unlike `np.concatenate`, it does not compare their fields."""
    kind = parts[0].dtype
    raw = np.dtype((np.void, kind.itemsize))
    return np.concatenate([part.view(raw) for part in parts]).view(kind)


def picked(records: Records, which: Flags | Ints) -> Records:
    """`records[which]`, several times faster, because it copies whole records and not fields."""
    return records.compress(which) if which.dtype == bool else records.take(which)

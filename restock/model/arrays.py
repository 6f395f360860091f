"""Names for the arrays that move between packages, and the way loops over them are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]
Digests = NDArray[np.uint64]
Records = NDArray[Any]
"""A structured array. The name that holds one says which record type it has."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a loop on first use and keep the result on disk. It releases the GIL."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def record(**fields: Any) -> np.dtype[Any]:
    """A record type, aligned so that kernels read it at full speed."""
    return np.dtype(list(fields.items()), align=True)

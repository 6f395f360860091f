"""How loops that cannot be vectorised are compiled."""

import os
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCE = Path(__file__).parents[1]


def kernel(function: _Function) -> _Function:
    """Compile a function on first use and keep the result on disk.

    A kernel cannot allocate: its caller passes the arrays that it writes. That spares it numba's
    reference counting, which would otherwise cost more than the work in short functions.
    """
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__.split(".")[1], users_choice)
    try:
        options = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False, "forceinline": True}
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_choice


@cache
def _cache_folder(package: str, users_choice: str) -> str:
    """A folder named after all the kernels that this package's kernels could call.

    numba notices a change only in a kernel's own file, and would run a stale copy of the others.
    """
    files = sorted({*(_SOURCE / "model").rglob("*.py"), *(_SOURCE / package).rglob("*.py")})
    sources = [source for file in files if b"@kernel" in (source := file.read_bytes())]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return str(Path(users_choice or home / "restock/kernels", sha256(b"".join(sources)).hexdigest()))

"""How loops that cannot be vectorised are compiled.

Compiled code cannot allocate: its caller passes the arrays that it writes. That spares it numba's
reference counting, which would otherwise cost more than the work in short functions.
"""

import os
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SOURCE = Path(__file__).parents[1]
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function on its first call from Python, and keep the result on disk."""
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__.split(".")[1], users_choice)
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_choice


def inline(function: _Function) -> _Function:
    """Compile a function into the kernels that call it. Python cannot call it."""
    compiled = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    template_for = compiled.get_call_template
    # Left alone, numba compiles it again for each width of integer and each literal passed.
    compiled.get_call_template = lambda args, named: template_for(tuple(map(_widen, args)), named)
    return cast(_Function, compiled)


def _widen(kind: Any) -> Any:
    kind = numba.types.unliteral(kind)
    return numba.int64 if isinstance(kind, numba.types.Integer) and kind.bitwidth < 64 else kind


@cache
def _cache_folder(package: str, users_choice: str) -> str:
    """A folder named after all the compiled code that this package's kernels could call.

    numba notices a change only in a kernel's own file, and would run a stale copy of the others.
    """
    files = sorted({*(_SOURCE / "model").rglob("*.py"), *(_SOURCE / package).rglob("*.py")})
    sources = [source for file in files if b"model.kernels" in (source := file.read_bytes())]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    version = sha256(b"".join(sources)).hexdigest()[:16]
    return str(Path(users_choice or home / "restock/kernels", version))

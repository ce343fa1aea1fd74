"""numba's options for sensing. No kernel allocates, so none needs reference counting."""

from __future__ import annotations

import functools
import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, typeof, types
from numba.core.runtime.nrt import rtsys

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHARED: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_entry_points: dict[Any, Callable[..., int]] = {}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls. Its helpers must be in files of the same folder."""
    # numba names its cache after the function, and notices changes only in the function's file.
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function)).parent):08x}"
    return cast(_Function, loading_quickly(njit(function, cache=True, nogil=True, **_SHARED)))


def loading_quickly(dispatcher: Any) -> Any:
    """numba's own loader first imports all that a compilation might need, scipy included.

    That takes longer than the rest of a start, and a compilation still does it for itself.
    """
    if load := getattr(getattr(dispatcher, "_cache", None), "_load_overload", None):
        rtsys.initialize(dispatcher.targetctx)
        dispatcher._cache.load_overload = load
    return dispatcher


def call(function: Any, values: Any, *arguments: Any) -> int:
    """Call a kernel with float32 samples × leads in any layout, then the other arguments.

    It skips numba's check of their types, which takes longer than a live stream's chunk. So a
    kernel must be given the same types each time.
    """
    if function not in _entry_points:
        samples = types.Array(types.float32, 2, "A", readonly=True)
        _entry_points[function] = function.compile((samples, *map(typeof, arguments)))
    return _entry_points[function](values, *arguments)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Leaving out its wrapper shortens compilation."""
    options: dict[str, Any] = _SHARED | {"no_cpython_wrapper": True}
    return cast(_Function, njit(function, **options))


def inlined(function: _Function) -> _Function:
    """Compile a function as part of its caller, with the caller's options.

    This shortens compilation, since numba compiles a helper again at each level of calls above it.
    """
    return cast(_Function, njit(function, inline="always"))


def finite_helper(function: _Function) -> _Function:
    """Like `helper`, for a function that never meets NaN and may sum in any order."""
    options: dict[str, Any] = _SHARED | {"no_cpython_wrapper": True, "fastmath": True}
    return cast(_Function, njit(function, **options))


@functools.cache
def _checksum(folder: Path) -> int:
    """Of the code that a kernel in the folder may be compiled from."""
    paths = (*sorted(folder.glob("*.py")), Path(__file__), Path(__file__).with_name("vectors.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))

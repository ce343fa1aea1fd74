"""numba's options for sensing. No kernel allocates, so none needs reference counting."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SHARED: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    return cast(_Function, njit(function, cache=True, nogil=True, **_SHARED))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call. Leaving out its wrapper shortens compilation."""
    options: dict[str, Any] = _SHARED | {"no_cpython_wrapper": True}
    return cast(_Function, njit(function, **options))


def finite_helper(function: _Function) -> _Function:
    """Like `helper`, for a function that never meets NaN and may sum in any order."""
    options: dict[str, Any] = _SHARED | {"no_cpython_wrapper": True, "fastmath": True}
    return cast(_Function, njit(function, **options))

"""Decorators that compile with numba, and import it only when a function is first called.

A kernel may be called from Python, and its machine code is cached on disk. A helper is only for
other compiled functions, which makes it quicker to compile. Neither can create an array unless it
is marked as allocating: without reference counts, calls and slices cost less.

numba's cache watches only the kernel's own file. After changing a function that a kernel in
another file calls, delete the `*.nbi` and `*.nbc` files.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def start_numba() -> None:
    """Do the slow part of a first call now, if there is time to spare."""
    from numba.core.registry import cpu_target
    from numba.core.runtime.nrt import rtsys

    rtsys.initialize(cpu_target.target_context)


class _Deferred:
    """Stands in for a numba function, both in Python and in the functions that call it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._options = function, options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from numba import njit

        dispatcher = njit(self._function, **self._options)
        cache = getattr(dispatcher, "_cache", None)
        # numba's own loader first imports all that a compilation might need, scipy included,
        # which takes longer than the rest of a start. A compilation still does that for itself.
        if cache and hasattr(cache, "_load_overload"):
            start_numba()
            cache.load_overload = cache._load_overload
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets an object that it does not know."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


class _Compiler:
    """A decorator with these options of numba's."""

    def __init__(self, **options: Any) -> None:
        self._options = options

    def __call__(self, function: _Function) -> _Function:
        return cast(_Function, _Deferred(function, self._options))


# If `_nrt` or `fastmath` were left out, a function would inherit it from its first caller.
_SHARED = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, "fastmath": False}
# Kernels keep the GIL: they are short, and a busy thread would be slow to give it back.
_KERNEL = _SHARED | {"cache": True}
_HELPER = _SHARED | {"no_cpython_wrapper": True}

kernel = _Compiler(**_KERNEL)
allocating_kernel = _Compiler(**_KERNEL | {"_nrt": True})
summing_kernel = _Compiler(**_KERNEL | {"fastmath": {"reassoc"}})
"""May add in any order, and so with vector instructions."""

helper = _Compiler(**_HELPER)
allocating_helper = _Compiler(**_HELPER | {"_nrt": True})
summing_helper = _Compiler(**_HELPER | {"fastmath": {"reassoc", "contract", "arcp"}})
"""May also fuse products with sums, and multiply by a reciprocal instead of dividing."""

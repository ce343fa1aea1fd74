"""Atomic operations, as numba intrinsics, on an array of int64 that threads share."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sources.tissue.compiler.rows import IS_X86


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _read(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, arguments), "seq_cst", 8)

    return types.int64(array, types.intp), emit


def _add(typing: Any, array: Any, index: Any, amount: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = _element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", element, arguments[2], "seq_cst")

    return types.int64(array, types.intp, types.int64), emit


def _compare_and_swap(typing: Any, array: Any, index: Any, old: Any, new: Any) -> Any:
    """Store `new` only if the element still holds `old`, and say whether it did."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element = _element(context, builder, signature, arguments)
        return builder.extract_value(builder.cmpxchg(element, *arguments[2:], "seq_cst"), 1)

    return types.boolean(array, types.intp, types.int64, types.int64), emit


def _pause(typing: Any) -> Any:
    """Tell the processor that this is a spin-wait loop."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if IS_X86:
            shape = ir.FunctionType(ir.VoidType(), [])
            name = "llvm.x86.sse2.pause"
            builder.call(cgutils.get_or_insert_function(builder.module, shape, name), [])

    return types.void(), emit


read: Any = intrinsic(_read)
add: Any = intrinsic(_add)
compare_and_swap: Any = intrinsic(_compare_and_swap)
pause: Any = intrinsic(_pause)

"""Detectors' snapshots as plain data, so that they can cross a pipe without pickle."""

from __future__ import annotations

import dataclasses
from pkgutil import resolve_name
from typing import Any

import msgspec


def pack(value: Any) -> Any:
    """What the dashboard would not know how to draw becomes None."""
    import numpy as np

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": [value.dtype.str, value.shape, value.tobytes()]}
    if type(value) is tuple:
        return [pack(each) for each in value]
    kind = type(value)
    if not kind.__module__.startswith(("detectors.", "sources.")):
        return None
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.astuple(value)
    elif dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif not isinstance(value, tuple):
        return None
    return {f"{kind.__module__}:{kind.__qualname__}": [pack(each) for each in value]}


def unpack(packed: Any) -> Any:
    import numpy as np

    if isinstance(packed, list):
        return tuple(map(unpack, packed))
    if not isinstance(packed, dict):
        return packed
    ((kind, fields),) = packed.items()
    if kind == "array":
        dtype, shape, data = fields
        return np.frombuffer(data, dtype).reshape(shape)
    return resolve_name(kind)(*map(unpack, fields))

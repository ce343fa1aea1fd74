"""The `--vary KEY=A,B,C` of `evaluate` and `sweep`."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from detectors.base import SettingError

_MAX_VALUES = 1000


class Variation(NamedTuple):
    key: str
    values: tuple[str, ...]


def parse_variation(arguments: Sequence[str]) -> Variation:
    """Any of the values may be a range, FIRST:LAST:STEP.

    >>> parse_variation(["g=0.1:0.3:0.1,0.35"]).values
    ('0.1', '0.2', '0.3', '0.35')
    """
    if len(arguments) != 1:
        raise SettingError("give --vary once, as KEY=A,B,C")
    key, _, listed = arguments[0].partition("=")
    items = [item.strip() for item in listed.split(",") if item.strip()]
    if not key.strip() or not items:
        raise SettingError(f"--vary {arguments[0]} should be KEY=A,B,C or KEY=FIRST:LAST:STEP")
    values = (value for item in items for value in (_steps(item) if ":" in item else [item]))
    return Variation(key.strip(), tuple(dict.fromkeys(values)))


def _steps(item: str) -> list[str]:
    try:
        first, last, step = map(Decimal, item.split(":"))
        count = (last - first) / step
        if 0 <= count < _MAX_VALUES:
            return [f"{(first + i * step).normalize():f}" for i in range(int(count) + 1)]
    except (ValueError, ArithmeticError):
        pass
    raise SettingError(f"--vary: {item} should be FIRST:LAST:STEP, for 1 to {_MAX_VALUES} values")

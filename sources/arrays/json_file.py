"""JSON and JSON Lines, as Movesense's and other sensors' apps write them.

The numbers under one path of keys make one array, so `data[].heartRate.rrData[]` gives every
interval in order. A packet's time stamp is repeated for each of its values.
"""

from __future__ import annotations

import json
import math
import re
from array import array
from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sources.arrays.source import ArraySource
from sources.arrays.variables import LoadedArray, Variables
from sources.base import SourceError, SourceOptions
from sources.playback.limits import MAX_JSON_BYTES, MAX_JSON_VALUES, MAX_NESTING
from sources.tables.cells import date_s
from sources.tables.vocabulary import role_of
from sources.text.stream import choose_encoding

_SPACE = re.compile(r"[\s,]*")
_CONTAINER_COST = 6
"""A list or an object takes the memory of this many numbers."""


class JsonSource(ArraySource):
    form = "JSON"

    @staticmethod
    def fill(path: Path, variables: Variables, options: SourceOptions) -> None:
        if variables.stored_bytes > MAX_JSON_BYTES:
            raise SourceError(f"JSON is loaded whole, and this is over {MAX_JSON_BYTES >> 20} MiB")
        data = path.read_bytes()
        if data.count(b",") + _CONTAINER_COST * sum(map(data.count, b"{[")) > MAX_JSON_VALUES:
            raise SourceError(f"it holds over {MAX_JSON_VALUES} values, the limit for JSON")
        text = data.decode(choose_encoding(data[:4096], options.encoding), "replace")
        del data
        gatherer, decoder, at = (
            _Gatherer(variables),
            json.JSONDecoder(),
            int(text.startswith("\ufeff")),
        )
        while (space := _SPACE.match(text, at)) and space.end() < len(text):
            try:
                document, at = decoder.raw_decode(text, space.end())
            except json.JSONDecodeError as error:
                if at <= 1:
                    raise
                variables.fault = f"it is damaged at line {error.lineno}, and ends there"
                break
            gatherer.add(document, "", 0, None)
        gatherer.finish()


@lru_cache(maxsize=1024)
def _is_time(key: str) -> bool:
    return role_of(key) == "time"


def _number(value: object) -> float:
    """NaN for null, and for anything else that stands where a number should."""
    try:
        return float(value) if isinstance(value, int | float | str) else math.nan
    except (ValueError, OverflowError):
        return math.nan


class _Gatherer:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._numbers: dict[str, array[float]] = defaultdict(self._new_series)
        self._stamps: dict[str, array[float]] = defaultdict(self._new_series)
        self._stamp_names: dict[str, str] = {}

    def add(self, value: object, name: str, depth: int, stamp: tuple[str, float] | None) -> None:
        if depth > MAX_NESTING:
            raise ValueError("it is nested too deeply")
        if isinstance(value, dict):
            own = next((key for key in value if _is_time(key) and _stamp(key, value[key])), None)
            stamp = stamp if own is None else _stamp(own, value[own])
            for key, each in value.items():
                if key != own or len(value) == 1:
                    self.add(each, f"{name}.{key[:60]}".lstrip("."), depth + 1, stamp)
        elif not isinstance(value, list):
            self._add_values([value], name, stamp)
        elif _are_timed_pairs(value):
            for place, column in enumerate(zip(*value, strict=True)):
                self._add_values(list(column), f"{name}.{('time', 'value')[place]}", None)
        elif any(isinstance(each, dict | list) for each in value):
            for each in value:
                self.add(each, name, depth + 1, stamp)
        else:
            self._add_values(value, name, stamp)

    def finish(self) -> None:
        for name, numbers in self._numbers.items():
            values = np.frombuffer(numbers)
            if np.isnan(values).all():
                continue
            stamps = np.frombuffer(self._stamps[name]) if name in self._stamp_names else values[:0]
            self._variables.arrays[name] = LoadedArray(values)
            if len(stamps) == len(values) and len(np.unique(stamps[:10_000])) > 1:
                self._variables.clocks[name] = (self._stamp_names[name], LoadedArray(stamps))

    def _new_series(self) -> array[float]:
        self._variables.count_one()
        return array("d")

    def _add_values(self, values: list[object], name: str, stamp: tuple[str, float] | None) -> None:
        if values and isinstance(values[0], bool):
            return
        if name not in self._numbers and values and isinstance(values[0], str):
            self._variables.add_text(name, [str(each)[:200] for each in values[:1024]])
        self._numbers[name].extend(map(_number, values))
        if stamp:
            self._stamp_names[name] = stamp[0]
            self._stamps[name].extend(array("d", [stamp[1]]) * len(values))


def _stamp(key: str, value: object) -> tuple[str, float] | None:
    """A time stamp's title and value."""
    if not math.isnan(number := _number(value)):
        return key, number
    if isinstance(value, str) and not math.isnan(seconds := date_s(value)):
        return "time (s)", seconds
    return None


def _are_timed_pairs(rows: list[Any]) -> bool:
    """As in `[[0.81, 812], [1.6, 790], …]`. Other lists of lists are packets of one series."""
    if len(rows) < 10 or not all(isinstance(row, list) and len(row) == 2 for row in rows):
        return False
    return bool(np.mean(np.diff([_number(row[0]) for row in rows]) > 0) > 0.95)

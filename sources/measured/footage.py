"""Frames of a film, or samples of many electrodes, as blocks that are cut to any length."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sources.events import Event

Values = NDArray[np.float32]

LOOK_S = 2.0
LONGEST_WAIT_S = 120.0
"""How far the first activity is looked for."""
_LONG_LOOKS = 3
_ROUNDING = 1e-6
_LARGEST = 1e12


class Block(NamedTuple):
    first: int
    """The number of its first sample. Where that jumps, data is missing."""
    values: Values
    """Time is the first axis. NaN is an invalid value."""

    @property
    def end(self) -> int:
        return self.first + len(self.values)


class _Survey(Protocol):
    @property
    def is_slow(self) -> bool: ...


_Found = TypeVar("_Found", bound=_Survey)
Items = Iterator[Block | Event]


@dataclass(frozen=True)
class Footage:
    read: Callable[[int], Items]
    """From a sample's number to the blocks from there on, with notes among them."""
    rate_hz: float
    shape: tuple[int, ...]
    """Of one frame or sample: (rows, columns), or (electrodes,)."""
    end_s: float | None
    offset_s: float = 0.0
    """The time of sample 0, which is the middle of those that were averaged to make it."""

    def sample_at(self, t: float) -> int:
        """The first at or after `t`."""
        return math.ceil(t * self.rate_hz - _ROUNDING)

    def at_most(self, rate_hz: float) -> Footage:
        """With neighbouring samples averaged, if it is faster than this."""
        count = math.ceil(self.rate_hz / rate_hz - 0.1)
        if count <= 1:
            return self

        def read(first: int) -> Items:
            size = count * max(1, (1 << 20) // (count * math.prod(self.shape)))
            for item in cut(self.read(first * count), lambda at: (at // size + 1) * size):
                if not isinstance(item, Block):
                    yield item
                elif len(means := averaged(item.values[-item.first % count :], count)):
                    yield Block(-(-item.first // count), means)

        offset_s = self.offset_s + (count - 1) / 2 / self.rate_hz
        return replace(self, read=read, rate_hz=self.rate_hz / count, offset_s=offset_s)

    def steps(self, step_s: float, start_s: float = 0.0) -> Items:
        """Blocks that end on the multiples of `step_s`, or where the data does."""

        def next_edge(sample: int) -> int:
            step = math.floor((sample + _ROUNDING) / (self.rate_hz * step_s)) + 1
            return max(self.sample_at(step * step_s), sample + 1)

        return cut(self.read(self.sample_at(start_s)), next_edge)


def cut(items: Iterable[Block | Event], next_edge: Callable[[int], int]) -> Items:
    """`next_edge` gives the sample before which a block that starts at a sample ends."""
    held: list[Block] = []

    def release() -> Block:
        block = Block(held[0].first, np.concatenate([each.values for each in held]))
        held.clear()
        return block

    for item in items:
        if not isinstance(item, Block):
            yield item
            continue
        if held and held[-1].end != item.first:
            yield release()
        while len(item.values):
            edge = next_edge(held[0].first if held else item.first)
            held.append(Block(item.first, item.values[: edge - item.first]))
            item = Block(edge, item.values[edge - item.first :])
            if held[-1].end == edge:
                yield release()
    if held:
        yield release()


def averaged(values: Values, count: int) -> Values:
    """The mean of each `count` samples. Any that are left over are dropped."""
    if count == 1:
        return values
    whole = values[: len(values) // count * count]
    means: Values = whole.reshape(-1, count, *values.shape[1:]).mean(axis=1)
    return means


def look_at_start(
    footage: Footage,
    examine: Callable[[Values, float, bool], _Found | None],
    *,
    may_average: bool = False,
) -> _Found | None:
    """What `examine` makes of the first stretch in which it finds activity.

    It is given the values, their rate, and whether this look is the last: a slow rhythm gets a
    second and longer one. With `may_average`, that takes no more memory.
    """
    looks = (item for item in footage.steps(LOOK_S) if isinstance(item, Block))
    for end, values in ((look.end, look.values) for look in looks):
        found = examine(values, footage.rate_hz, False)
        if found and found.is_slow:
            later = (look.values for look in itertools.islice(looks, _LONG_LOOKS - 1))
            is_whole = len(values) >= LOOK_S * footage.rate_hz - 1
            count = _LONG_LOOKS if may_average and is_whole else 1
            values = np.concatenate(
                [averaged(each, count) for each in itertools.chain([values], later)]
            )
            found = examine(values, footage.rate_hz / count, True)
        if found or end >= footage.sample_at(LONGEST_WAIT_S):
            return found
    return None


def valid_values(values: NDArray[Any]) -> Values:
    """A copy with time slowest, and with NaN for what no measurement can be."""
    with np.errstate(all="ignore"):
        floats = values.astype(np.float32, order="C")
    if values.dtype.kind == "f" and not -_LARGEST < floats.min() <= floats.max() < _LARGEST:
        floats[np.abs(floats) >= _LARGEST] = np.nan
    return floats

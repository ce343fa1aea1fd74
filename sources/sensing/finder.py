"""The interface of a beat finder, and the table from which `--sensing` picks one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sources.base import SourceError

Label = Literal["normal", "ventricular", "paced", "unknown"]

Detection = tuple[float, int, Label]
"""Where the beat is, how many samples had been taken when it was found, and its label.

Both numbers count samples from the first that the finder was given.
"""


class Noise(NamedTuple):
    """After this many samples, noise has begun or ceased to confuse the finder."""

    samples: int
    present: bool


class Signal(NamedTuple):
    """What a finder is told of its samples."""

    rate_hz: float
    leads: int = 1
    tempo: float = 1.0
    """How many times as fast as an adult human's the heart's waves are."""
    millivolt: float = 0.0
    """In the samples' unit; 0 if that is unknown."""


METHODS = {
    "qrs": "sources.sensing.qrs:QrsFinder",
    "icd": "sources.sensing.icd:IcdFinder",
}


class BeatFinder(Protocol):
    """Built from a `Signal`. Its results must not depend on how it was fed."""

    resolution_s: float
    """The step of the clock that times its beats; 0 if they are interpolated."""

    def feed(self, values: NDArray[np.float32]) -> Sequence[Detection | Noise]:
        """Take the next samples × leads, and give what they reveal, in the order it was found.

        They are read-only, and need not be contiguous. NaN is an invalid or missing one.
        """


def find_method(method: str | None) -> Callable[[Signal], BeatFinder]:
    """Check a method's name. Its module is imported only when the first finder is built."""
    path = METHODS.get(method or "qrs")
    if path is None:
        raise SourceError(f"unknown sensing method '{method}'; use {' or '.join(METHODS)}")
    return lambda signal: resolve_name(path)(signal)

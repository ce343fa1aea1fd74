"""Which intervals are normal-to-normal, by their beats' labels and by their timing."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.indicators.series import Floats, as_row
from sources.events import StreamInfo

Flags = NDArray[np.bool_]
Jumps = Literal["everywhere", "near faults", "nowhere"]

_FAULT_RATIO = 1.5
"""Midway between a usual interval and the double one of a missed beat."""
_FAULT_REACH = 30
"""In beats. Ectopic beats and noise come in clusters, and not all of them stand out."""


def normal_timing(stream: StreamInfo) -> Callable[[float, float], bool]:
    """A test of an interval, given the one before it.

    Labels miss premature atrial beats, and text files have none, so timing counts too.
    """
    (shortest, longest), change = stream.subject.normal_s, stream.subject.normal_change

    def is_normal(interval: float, previous: float) -> bool:
        jumps = abs(interval - previous) > change * previous
        return shortest <= interval <= longest and not jumps

    return is_normal


def normal_intervals(
    intervals: ArrayLike, normal: ArrayLike | None = None, stream: StreamInfo | None = None
) -> Floats:
    """The normal-to-normal intervals, in seconds.

    An adult's is also left out if it is outside 0.3–2 s, or differs by 20% from the one before.

    Parameters
    ----------
    intervals
        Consecutive intervals in seconds.
    normal
        For each, whether the beat that ends it is normal. By default all are.
    stream
        Its profile sets those limits. By default they are an adult's.

    Examples
    --------
    >>> normal_intervals([0.8, 0.82, 0.5, 1.1, 0.8, 0.81]).tolist()
    [0.8, 0.82, 0.81]
    """
    row = as_row(intervals)
    return row[normal_mask(row, normal, stream or StreamInfo(0.0))]


def normal_mask(
    row: Floats, normal: ArrayLike | None, stream: StreamInfo, jumps: Jumps = "everywhere"
) -> Flags:
    """Which intervals `normal_intervals` keeps.

    A strong sinus arrhythmia also jumps by more than the profile's limit, and those jumps are much
    of its variability. So `jumps` says where they are left out.
    """
    labelled = np.ones(len(row), np.bool_)
    if normal is not None:
        flags = np.asarray(normal, dtype=np.bool_)
        if flags.shape != row.shape:
            raise ValueError("give one flag for each interval")
        labelled &= flags
        labelled[1:] &= flags[:-1]
    previous = np.append(math.nan, row)[:-1]
    if jumps == "nowhere":
        previous[:] = math.nan
    elif jumps == "near faults" and len(row):
        previous[~_near_a_fault(np.where(labelled, row, math.nan), stream)] = math.nan
    timely = map(normal_timing(stream), row.tolist(), previous.tolist())
    return labelled & np.fromiter(timely, np.bool_, len(row))


def _near_a_fault(row: Floats, stream: StreamInfo) -> Flags:
    """Near an early, extra or missed beat. A sinus rhythm may slow at once, but recovers slowly."""
    (shortest, longest), change = stream.subject.normal_s, stream.subject.normal_change
    ratio = max(_FAULT_RATIO, 1 + change)
    before, after = np.append(math.nan, row[:-1]), np.append(row[1:], math.nan)
    dips = (row < (1 - change) * before) & (after > (1 + change) * row)
    drops, spikes = row < before / ratio, row > ratio * np.fmax(before, after)
    faults = dips | drops | spikes | (row < shortest) | (row > longest)
    return np.convolve(faults, np.ones(2 * _FAULT_REACH + 1))[_FAULT_REACH:-_FAULT_REACH] > 0

"""Electrograms' slopes, without mains hum and stimulus artefacts. Each electrode has a row."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.measured.footage import Values
from sources.measured.sensor import Floats
from sources.sensing.compiled import helper, kernel
from sources.tissue.frames import Mask

_MAINS_HZ = (50, 60)
_HARMONICS = (1, 2, 3)
_HUM_CHANGES_S = 0.6
_EDGE_NOISES = 6.0
_BEFORE_S, _PULSE_S, _SPREAD_S = 0.005, 0.012, 0.01
_FEWEST_WITNESSES, _WITNESSING, _AT_ONCE = 3, 0.15, 0.7
"""A stimulus starts at this share of the electrodes in one instant. Of all that have a sharp edge
around then, this share have it in that instant, which a travelling wave does not manage."""


class Slopes(NamedTuple):
    values: Values
    """From each sample to the next; 0 where that is unknown."""
    unknown: Mask
    """Where the signal is invalid, or a stimulus covers it."""
    hum: Floats
    """The root mean square of what was taken away."""


def clean_slopes(signals: Values, rate_hz: float) -> Slopes:
    slopes = np.diff(signals, axis=1)
    unknown = np.isnan(slopes)
    slopes[unknown] = 0
    basis = _hum_basis(slopes.shape[1], rate_hz)
    hum = np.zeros((len(slopes), basis.shape[1]), np.float32)
    # Clipped, so that activations have no say in the fit. The second round has less to clip.
    for _ in range(2):
        limit = 3 * spread_of(slopes).astype(np.float32)[:, None]
        part = np.clip(slopes, -limit, limit) @ basis
        slopes -= part @ basis.T
        hum += part
    unknown |= _stimuli(slopes, rate_hz)
    slopes[unknown] = 0
    return Slopes(slopes, unknown, np.sqrt((hum.astype(float) ** 2).sum(axis=1) / slopes.shape[1]))


def spread_of(rows: Values) -> Floats:
    """Each row's standard deviation about 0, from the median, so that beats do not count."""
    sizes = np.sort(np.abs(rows[:, :: 1 + rows.shape[1] // 500]), axis=1)
    return np.asarray(sizes[:, sizes.shape[1] // 2] / 0.6745, np.float64)


@functools.lru_cache(maxsize=8)
def _hum_basis(count: int, rate_hz: float) -> Values:
    """Orthonormal columns that span the mains' harmonics, with slowly changing phases."""
    times = np.arange(count) / rate_hz
    changes = np.vander(np.linspace(-1, 1, count), 1 + min(int(times[-1] / _HUM_CHANGES_S), 4))
    waves = [
        wave(2 * np.pi * mains * harmonic * times)[:, None] * changes
        for mains in _MAINS_HZ
        for harmonic in _HARMONICS
        for wave in (np.sin, np.cos)
        if 2.1 * mains * harmonic < rate_hz and times[-1] * mains > 10
    ]
    if not waves:
        return np.zeros((count, 0), np.float32)
    return np.linalg.qr(np.hstack(waves))[0].astype(np.float32)


def _stimuli(slopes: Values, rate_hz: float) -> Mask:
    sizes = np.abs(slopes)
    floors = np.maximum(_EDGE_NOISES * spread_of(slopes), 0.01 * sizes.max(axis=1))
    edges, covered = np.zeros(slopes.shape, np.bool_), np.zeros(slopes.shape, np.bool_)
    pulse, around = math.ceil(_PULSE_S * rate_hz), math.ceil(_SPREAD_S * rate_hz)
    _find_edges(slopes, floors, max(round(_BEFORE_S * rate_hz), 3), pulse, edges, covered)
    counts = np.convolve(edges.sum(axis=0), [1, 1])[1:]
    live = np.count_nonzero(floors)
    needed = max(min(_FEWEST_WITNESSES, live), _WITNESSING * live, 2)
    for at in np.flatnonzero(counts >= needed).tolist():
        witnesses = edges[:, at : at + 2].any(axis=1)
        near = edges[:, max(at - around, 0) : at + around].any(axis=1)
        if witnesses.sum() >= _AT_ONCE * near.sum():
            course = sizes[witnesses, at : at + pulse + 2]
            typical = np.median(course / course[:, :3].max(axis=1, keepdims=True), axis=0)
            end = at + int(np.flatnonzero(typical >= 0.3 * typical.max())[-1]) + 2
            covered[:, max(at - 1, 0) : end] = True
    return covered


@kernel
def _find_edges(
    slopes: Values, floors: Floats, before: int, pulse: int, edges: Mask, covered: NDArray[np.bool_]
) -> None:
    """Mark each edge that starts at full speed out of quiet, as no activation does.

    Where it begins a flat-topped pulse, that is covered without asking the other electrodes.
    """
    count = slopes.shape[1]
    for row in range(len(slopes)):
        x, i = slopes[row], 0
        while i < count - 1:
            if abs(x[i]) > floors[row]:
                size = max(abs(x[i]), abs(x[i + 1]))
                is_sudden = abs(x[i]) > 0.2 * size and _largest(x, i - before, i - 1) < 0.2 * size
                if is_sudden and _largest(x, i, i + before) < 2.2 * size:
                    edges[row, i] = True
                    end = _end_of_pulse(x, i if abs(x[i]) == size else i + 1, pulse)
                    for at in range(max(i - 1, 0), min(end + 2, count) if end else 0):
                        covered[row, at] = True
                    i += 1
            i += 1


@helper
def _largest(x: Values, first: int, end: int) -> float:
    largest = 0.0
    for i in range(max(first, 0), min(end, len(x))):
        largest = max(largest, abs(x[i]))
    return largest


@helper
def _end_of_pulse(x: Values, edge: int, longest: int) -> int:
    """The last edge of the other sense that follows a flat top and is as sudden, or 0."""
    end, top = 0, 0.2 * abs(x[edge])
    for i in range(edge + 2, min(edge + longest, len(x))):
        is_flat_before = abs(x[i - 1]) < top or (i > edge + 2 and abs(x[i - 2]) < top)
        is_sudden = _largest(x, i + 2, i + 3) < top or _largest(x, i + 1, i + 2) < top
        if (end or x[i] * x[edge] < 0) and abs(x[i]) > 2.5 * top and is_flat_before and is_sudden:
            end = i
    return end

"""Electrograms' slopes, without mains hum and stimulus artefacts. Each electrode has a row."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from sources.measured.footage import Values
from sources.sensing.compiled import helper, kernel
from sources.tables.cells import Floats
from sources.tissue.grid import Mask

_MAINS_HZ, _BESIDE_HZ = (50, 60), (40, 70)
_HARMONICS = (1, 2, 3)
_SHORTEST_HUM_S, _HUM_CHANGES_S = 0.2, 0.6
_EDGE_NOISES = 6.0
_STILL = 0.1
"""Of an edge's slope."""
_BEFORE_S, _PULSE_S, _SPREAD_S = 0.005, 0.012, 0.01
_FEWEST_WITNESSES, _WITNESSING, _AT_ONCE = 3, 0.3, 0.7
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
    hum = _remove_hum(slopes, rate_hz)
    unknown |= _stimuli(slopes, rate_hz)
    slopes[unknown] = 0
    return Slopes(slopes, unknown, hum)


def _remove_hum(slopes: Values, rate_hz: float) -> Floats:
    """Return the root mean square of what was taken away."""
    count, energy = slopes.shape[1], np.zeros(len(slopes))
    if count < _SHORTEST_HUM_S * rate_hz:
        return energy

    def clipped() -> Values:
        """So that activations have no say in the fit."""
        limit = 3 * spread_of(slopes).astype(np.float32)[:, None]
        return np.clip(slopes, -limit, limit)

    def power(values: Values, hz: int) -> Floats:
        return _energy(values @ _waves(count, rate_hz, (hz,)))

    values = clipped()
    # A rhythm paced at 10 a second has harmonics at 50 and 60 Hz too, but also beside them.
    beside = sum(power(values, hz) for hz in _BESIDE_HZ)
    for mains, has_hum in [(hz, power(values, hz) > 1.5 * beside) for hz in _MAINS_HZ]:
        basis = _waves(count, rate_hz, tuple(mains * each for each in _HARMONICS))
        # The second round has less to clip.
        for _ in range(2 if has_hum.any() else 0):
            part = (clipped() @ basis) * has_hum[:, None]
            slopes -= part @ basis.T
            energy += _energy(part)
    return np.asarray(np.sqrt(energy / count))


def _energy(rows: Values) -> Floats:
    return np.asarray(np.square(rows, dtype=float).sum(axis=1))


def spread_of(rows: Values) -> Floats:
    """Each row's standard deviation about 0, from the median, so that beats do not count."""
    sizes = np.sort(np.abs(rows[:, :: 1 + rows.shape[1] // 500]), axis=1)
    return np.asarray(sizes[:, sizes.shape[1] // 2] / 0.6745, np.float64)


@functools.lru_cache(maxsize=32)
def _waves(count: int, rate_hz: float, frequencies_hz: tuple[int, ...]) -> Values:
    """Orthonormal columns that span sines of these frequencies, with slowly changing phases."""
    times = np.arange(count) / rate_hz
    changes = np.vander(np.linspace(-1, 1, count), 1 + min(int(times[-1] / _HUM_CHANGES_S), 4))
    waves = [
        wave(2 * np.pi * hz * times)[:, None] * changes
        for hz in frequencies_hz
        for wave in (np.sin, np.cos)
        if 2.1 * hz < rate_hz
    ]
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
            last = int(np.flatnonzero(typical >= 0.3 * typical.max())[-1])
            # The far field of a wave that sets out is also everywhere at once, but it goes on.
            if last <= pulse and typical.max() < 2.2:
                covered[:, max(at - 1, 0) : at + last + 2] = True
    return covered


@kernel
def _find_edges(
    slopes: Values, floors: Floats, before: int, pulse: int, edges: Mask, covered: Mask
) -> None:
    """Mark each edge that starts at full speed out of quiet, as no activation does.

    Where it begins a flat-topped pulse, that is covered without asking the other electrodes.
    """
    count = slopes.shape[1]
    for row in range(len(slopes)):
        x, i = slopes[row], 1
        while i < count - 1:
            if abs(x[i]) > floors[row]:
                size = max(abs(x[i]), abs(x[i + 1]))
                still = max(_STILL * size, floors[row] / 4)
                is_sudden = abs(x[i]) > 0.2 * size and _largest(x, i - before, i - 1) < still
                is_sudden &= x[i - 1] * x[i] > 0 or abs(x[i - 1]) < 2 * still
                if is_sudden and _largest(x, i, i + before) < 2.2 * size:
                    edges[row, i] = True
                    end = _end_of_pulse(x, i, pulse, _STILL * size)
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
def _end_of_pulse(x: Values, edge: int, longest: int, still: float) -> int:
    """The edge that takes a flat top suddenly back to where it began, and stays there; or 0."""
    level, height, flat = 0.0, 0.0, 0
    for i in range(edge, min(edge + longest, len(x))):
        level += x[i]
        height = max(height, abs(level))
        if abs(x[i]) < still:
            flat = i if abs(level) > 0.7 * height else flat
        elif flat and i - flat <= 2 and abs(level) < 0.2 * height:
            return i if _largest(x, i + 1, i + 4) < 2 * still else 0
    return 0

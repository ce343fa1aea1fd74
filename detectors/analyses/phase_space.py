"""The portrait of an ECG, V against dV/dt, and its box-counting dimension.

Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023). Both axes are scaled to the unit
square, whose boxes are halved again and again. D is the slope of log N against log 1/r.

The paper does not say how many halvings it made; here it is seven. D also grows with the number of
samples and with noise, so compare only stretches of the same length, rate and lead.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike, NDArray

from detectors.analyses.recent import WaveformAnalysis
from detectors.indicators.series import Floats

HALVINGS = 7

_MAX_HALVINGS = 12
_BLOCK = 1 << 18
_VIEW_POINTS = 2000
_VIEW_RATE_HZ = 400
_Points = tuple[Floats, Floats]


class BoxCount(NamedTuple):
    dimension: float
    """NaN if there are no points, or all are the same."""
    r_squared: float
    counts: tuple[int, ...]
    """The occupied boxes after 0, 1, … halvings."""
    occupied: NDArray[np.bool_]
    """The finest boxes, indexed by x and then y."""


class Portrait(NamedTuple):
    """The latest points, scaled to 0–1, with the dimension of the last whole window."""

    x: Floats
    y: Floats
    dimension: float
    r_squared: float


def phase_portrait(signal: ArrayLike, rate_hz: float = 1.0) -> tuple[Floats, Floats]:
    """V, and dV/dt by the forward difference of Eq. 8. Points that touch a NaN are left out.

    Parameters
    ----------
    signal
        Evenly spaced samples, in any unit.
    rate_hz
        The sampling rate. The slope is in the signal's unit a second.

    Examples
    --------
    >>> phase_portrait([0, 1, 2, 3, 4], rate_hz=6)[1].tolist()
    [6.0, 6.0]

    References
    ----------
    Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023).
    """
    v = np.asarray(signal, dtype=np.float64)
    if v.ndim != 1:
        raise ValueError("give one signal")
    if len(v) < 4:
        return v[:0], v[:0]
    return _finite(v[:-3], np.correlate(v, (-11.0, 18.0, -9.0, 2.0)) * (rate_hz / 6))


def box_dimension(x: ArrayLike, y: ArrayLike, halvings: int = HALVINGS) -> BoxCount:
    """The box-counting dimension of any points in a plane.

    Parameters
    ----------
    x, y
        The points' coordinates, in any units. Each axis is scaled to run from 0 to 1.
    halvings
        How many times the boxes are halved.

    Examples
    --------
    >>> round(box_dimension(np.arange(1000), np.arange(1000)).dimension, 6)
    1.0

    References
    ----------
    Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023).
    """
    xs, ys = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    if xs.ndim != 1 or xs.shape != ys.shape:
        raise ValueError("x and y must be two series of the same length")
    points = [_finite(xs, ys)]
    return _count_boxes(lambda: points, halvings)


def portrait_dimension(signal: ArrayLike, halvings: int = HALVINGS) -> BoxCount:
    """The dimension of a signal's portrait. A long one is read in blocks, to bound memory.

    Parameters
    ----------
    signal
        Evenly spaced samples, in any unit. NaN is invalid.
    halvings
        How many times the boxes are halved.

    Examples
    --------
    >>> round(portrait_dimension(np.exp(np.linspace(0, 1, 5000))).dimension)  # dV/dt = V: a line.
    1

    References
    ----------
    Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023).
    """
    values = np.asarray(signal)
    if len(values) <= _BLOCK:
        points = [phase_portrait(values)]
        return _count_boxes(lambda: points, halvings)

    def blocks() -> Iterator[_Points]:
        for start in range(0, len(values), _BLOCK):
            yield phase_portrait(values[start : start + _BLOCK + 3])

    return _count_boxes(blocks, halvings)


def _finite(x: Floats, y: Floats) -> _Points:
    known = np.isfinite(x) & np.isfinite(y)
    return (x, y) if known.all() else (x[known], y[known])


def _count_boxes(blocks: Callable[[], Iterable[_Points]], halvings: int) -> BoxCount:
    if not 1 <= halvings <= _MAX_HALVINGS:
        raise ValueError(f"halvings must be from 1 to {_MAX_HALVINGS}")
    side = 1 << halvings
    finest = np.zeros((side, side), np.bool_)
    if ranges := [(x.min(), y.min(), x.max(), y.max()) for x, y in blocks() if len(x)]:
        x_low, y_low, _, _ = map(min, zip(*ranges, strict=True))
        _, _, x_high, y_high = map(max, zip(*ranges, strict=True))
        for x, y in blocks():
            boxes = _box_of(x, x_low, x_high, side) * side + _box_of(y, y_low, y_high, side)
            finest.ravel()[boxes] = True
    grid, counts = finest, [int(np.count_nonzero(finest))]
    for _ in range(halvings):
        grid = grid[::2] | grid[1::2]
        grid = grid[:, ::2] | grid[:, 1::2]
        counts.insert(0, int(np.count_nonzero(grid)))
    if counts[-1] <= 1:
        return BoxCount(math.nan, math.nan, tuple(counts), finest)
    levels, logs = np.arange(halvings + 1) - halvings / 2, np.log2(counts)
    logs -= logs.sum() / len(logs)
    slope = float(levels @ logs / (levels @ levels))
    return BoxCount(slope, slope * float(levels @ logs / (logs @ logs)), tuple(counts), finest)


def _box_of(values: Floats, low: float, high: float, side: int) -> NDArray[np.intp]:
    # A shade under `side`, so that the maximum falls in the last box.
    scale = side * (1 - 1e-12) / (high - low) if high > low else 0.0
    return ((values - low) * scale).astype(np.intp)


class PhaseSpace(WaveformAnalysis):
    """The box-counting dimension of the last few seconds' portrait, and the R² of its fit.

    Parameters
    ----------
    window_s
        Seconds of ECG that are measured.
    every_s
        Seconds between readings.
    halvings
        How many times the boxes are halved.

    Examples
    --------
    >>> from sources import Samples, StreamInfo, Tick
    >>> detector = PhaseSpace(StreamInfo(0.0, "ecg", rate_hz=250))
    >>> _ = detector.update(Samples.of(0.0, 250, np.exp(np.linspace(0, 5, 2500))))
    >>> [(r.name, round(r.value)) for r in detector.update(Tick(10.0))]  # dV/dt ∝ V: a line.
    [('box_dimension', 1), ('box_r2', 1)]

    References
    ----------
    Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023).
    """

    halvings: Annotated[int, Meta(ge=2, le=9)] = HALVINGS

    reading_names = ("box_dimension", "box_r2")
    _fit: tuple[float, float] | None = None

    def measure(self, signal: NDArray[np.float32]) -> None:
        boxes = portrait_dimension(signal, self.halvings)
        if math.isnan(boxes.dimension):
            self.blank("no signal")
            return
        self._fit = boxes.dimension, boxes.r_squared
        self.report("box_dimension", boxes.dimension)
        self.report("box_r2", boxes.r_squared)

    def blank(self, note: str) -> None:
        self._fit = None
        super().blank(note)

    def view(self) -> Portrait | None:
        if self._fit is None:
            return None
        stride = math.ceil(self.rate_hz / self.stream.subject.tempo / _VIEW_RATE_HZ)
        x, y = (axis[::stride] for axis in phase_portrait(self.window()[-stride * _VIEW_POINTS :]))
        if not len(x):
            return None
        return Portrait(_to_unit(x), _to_unit(y), *self._fit)


def _to_unit(values: Floats) -> Floats:
    scaled: Floats = (values - values.min()) / (np.ptp(values) or 1.0)
    return scaled

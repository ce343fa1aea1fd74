"""The portrait of an ECG, V against dV/dt, and its box-counting dimension.

Pekcan and Arsan, "Phase space analysis of cardiac spectra" (2023). Both axes are scaled to the unit
square, whose boxes are halved again and again. D is the slope of log N against log 1/r.

The paper does not say how many halvings it made; here it is seven. D also grows with the number of
samples and with noise, so compare only stretches of the same length, rate and lead.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike, NDArray

from detectors.analyses.recent import WaveformAnalysis
from detectors.compiled import helper, kernel
from detectors.indicators.series import Floats

HALVINGS = 7

_MAX_HALVINGS = 12
_DIFFERENCE = np.array([-11.0, 18.0, -9.0, 2.0])
_BLOCK = 1 << 18
_NO_BOUNDS = (math.inf, -math.inf, math.inf, -math.inf)
_VIEW_POINTS = 2000
_VIEW_RATE_HZ = 400
_Points = tuple[Floats, Floats]
_Boxes = NDArray[np.uint8]
_Counts = NDArray[np.int64]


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
    v, slopes = _points(signal, rate_hz)
    known = np.isfinite(v) & np.isfinite(slopes)
    return (v, slopes) if known.all() else (v[known], slopes[known])


def _points(signal: ArrayLike, rate_hz: float = 1.0) -> _Points:
    v = np.array(signal, np.float64)
    if v.ndim != 1:
        raise ValueError("give one signal")
    if len(v) < 4:
        return v[:0], v[:0]
    return v[:-3], np.correlate(v, _DIFFERENCE) * (rate_hz / 6)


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
    xs, ys = np.array(x, np.float64), np.array(y, np.float64)
    if xs.ndim != 1 or xs.shape != ys.shape:
        raise ValueError("x and y must be two series of the same length")
    return _count_boxes([(xs, ys)], halvings)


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
        return _count_boxes([_points(values)], halvings)

    def blocks() -> Iterator[_Points]:
        for start in range(0, len(values), _BLOCK):
            yield _points(values[start : start + _BLOCK + 3])

    bounds = np.array(_NO_BOUNDS)
    for x, y in blocks():
        _widen(bounds, x, y)
    return _count_boxes(blocks(), halvings, bounds)


def _count_boxes(
    blocks: Iterable[_Points], halvings: int, bounds: ArrayLike = _NO_BOUNDS
) -> BoxCount:
    """With more than one block, the `bounds` of them all must be given."""
    if not 1 <= halvings <= _MAX_HALVINGS:
        raise ValueError(f"halvings must be from 1 to {_MAX_HALVINGS}")
    side = 1 << halvings
    finest, merged = np.zeros((side, side), np.uint8), np.empty((side // 2, side // 2), np.uint8)
    counts = np.empty(halvings + 1, np.int64)
    for x, y in blocks:
        dimension, r_squared = _add_points(x, y, np.array(bounds), finest, merged, counts)
    return BoxCount(dimension, r_squared, tuple(counts.tolist()), finest.view(np.bool_))


@kernel
def _add_points(
    x: Floats, y: Floats, bounds: Floats, finest: _Boxes, merged: _Boxes, counts: _Counts
) -> tuple[float, float]:
    """Mark the points' boxes, and return D and R² of all that are marked so far."""
    _widen(bounds, x, y)
    _mark(x, y, bounds, finest)
    boxes = finest
    for level in range(len(counts) - 1, -1, -1):
        counts[level] = _count_and_merge(boxes, 1 << level, merged)
        boxes = merged
    if counts[-1] <= 1:
        return math.nan, math.nan
    return _fit_line(counts)


@kernel
def _widen(bounds: Floats, x: Floats, y: Floats) -> None:
    """Make the lowest and highest x, and the lowest and highest y, take in the valid points."""
    x_low, x_high, y_low, y_high = bounds[0], bounds[1], bounds[2], bounds[3]
    for i in range(len(x)):
        if abs(x[i]) < math.inf and abs(y[i]) < math.inf:
            x_low, x_high = x[i] if x[i] < x_low else x_low, x[i] if x[i] > x_high else x_high
            y_low, y_high = y[i] if y[i] < y_low else y_low, y[i] if y[i] > y_high else y_high
    bounds[0], bounds[1], bounds[2], bounds[3] = x_low, x_high, y_low, y_high


@helper
def _mark(x: Floats, y: Floats, bounds: Floats, boxes: _Boxes) -> None:
    x_low, x_high, y_low, y_high = bounds[0], bounds[1], bounds[2], bounds[3]
    # A shade under the side, so that the maximum falls in the last box.
    side = len(boxes) * (1 - 1e-12)
    x_scale = side / (x_high - x_low) if x_high > x_low else 0.0
    y_scale = side / (y_high - y_low) if y_high > y_low else 0.0
    for i in range(len(x)):
        row, column = (x[i] - x_low) * x_scale, (y[i] - y_low) * y_scale
        if 0 <= row < len(boxes) and 0 <= column < len(boxes):
            boxes[int(row), int(column)] = 1


@helper
def _count_and_merge(boxes: _Boxes, side: int, merged: _Boxes) -> int:
    """Count the marks in a corner of `boxes`, and merge them in fours. The two may be one array."""
    count = 0
    for row in range(side):
        for column in range(side):
            count += boxes[row, column]
    for row in range(side // 2):
        upper, lower = boxes[2 * row], boxes[2 * row + 1]
        for i in range(side // 2):
            merged[row, i] = upper[2 * i] | upper[2 * i + 1] | lower[2 * i] | lower[2 * i + 1]
    return count


@helper
def _fit_line(counts: _Counts) -> tuple[float, float]:
    """The least-squares slope of log₂ N against the number of halvings, and its R²."""
    mean = products = spread = squares = 0.0
    for count in counts:
        mean += math.log2(count) / len(counts)
    for level in range(len(counts)):
        x, y = level - (len(counts) - 1) / 2, math.log2(counts[level]) - mean
        products, spread, squares = products + x * y, spread + x * x, squares + y * y
    return products / spread, products * products / (spread * squares)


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

    def start(self) -> None:
        super().start()
        if self.stream.has_ecg:
            # Compile or load the kernel now, rather than in the middle of the stream.
            box_dimension((), (), 1)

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

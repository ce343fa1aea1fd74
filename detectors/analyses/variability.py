"""Standard heart-rate variability, as the 1996 Task Force defines it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from detectors.analyses.normal import normal_mask
from detectors.analyses.spectrum import Spectrum, interval_spectrum, runs
from detectors.indicators.series import Floats, as_row
from sources.events import StreamInfo

MIN_VALUES = 5
"""Intervals for SDNN, and pairs of them for what is measured on pairs."""
DFA_BEATS = range(4, 17)
MIN_DFA_INTERVALS = 64

_ROUNDING_MS = 0.005
"""Less than this is rounding. 18 samples at 360 Hz are 50 ms, and must not count as more."""


class Variability(NamedTuple):
    """NaN is undefined: too few intervals, or for a ratio or a slope, no variation."""

    sdnn_ms: float
    rmssd_ms: float
    pnn50: float
    """A percentage."""
    lf_ms2: float
    hf_ms2: float
    lf_hf: float
    sd1_ms: float
    sd2_ms: float
    dfa_alpha1: float
    intervals: int
    """How many are normal-to-normal."""
    left_out: int
    """How many are not. A gap is no interval."""
    dfa_intervals: int
    """How many are in runs that hold DFA's longest window."""
    pairs_ms: Floats
    """A row for each two adjacent normal intervals: the points of the Poincaré plot."""
    spectrum: Spectrum


def heart_rate_variability(
    intervals: ArrayLike,
    normal: ArrayLike | None = None,
    stream: StreamInfo | None = None,
    *,
    trust_labels: bool = False,
) -> Variability:
    """SDNN, RMSSD, pNN50, LF and HF power, the Poincaré plot's SD1 and SD2, and DFA's α1.

    The result's fields are named as in `analyze --json`: spreads in ms, powers in ms², and `pnn50`
    in percent. `intervals` and `left_out` count the intervals that are normal-to-normal and those
    that are not. Nothing is measured across a gap, and no difference across a left-out interval.

    Parameters
    ----------
    intervals
        Consecutive intervals in seconds, ectopic ones included, with NaN at each gap.
    normal
        For each, whether the beat that ends it is normal. By default all are.
    stream
        Its profile sets the bands and the limits of a normal interval. By default an adult's.
    trust_labels
        `normal` comes from someone who checked each beat, so a sudden change is no sign of a fault.

    Examples
    --------
    A wave of 40 ms at 0.25 Hz has a power of 40²/2.

    >>> breathing = 0.8 + 0.04 * np.sin(2 * np.pi * 0.25 * 0.8 * np.arange(400))
    >>> result = heart_rate_variability(breathing)
    >>> round(result.sdnn_ms), round(result.hf_ms2, -1), result.left_out
    (28, 800.0, 0)

    References
    ----------
    Task Force of the ESC and NASPE, "Heart rate variability: standards of measurement,
    physiological interpretation, and clinical use" (1996).
    """
    row, stream = as_row(intervals), stream or StreamInfo(0.0)
    kept = normal_mask(row, normal, stream, "nowhere" if trust_labels else "near faults")
    ms, count = 1000 * row, int(np.count_nonzero(kept))
    pairs = np.column_stack([ms[:-1], ms[1:]])[kept[:-1] & kept[1:]]
    rmssd = pnn50 = sd1 = sd2 = math.nan
    if len(pairs) >= MIN_VALUES:
        steps = pairs[:, 1] - pairs[:, 0]
        rmssd = math.sqrt(np.mean(steps**2))
        # The Task Force divides by the intervals, which are one more than their differences.
        pnn50 = 100 * int(np.count_nonzero(np.abs(steps) > 50 + _ROUNDING_MS)) / (len(steps) + 1)
        sd1, sd2 = (float(each.std(ddof=1)) / math.sqrt(2) for each in (steps, pairs.sum(axis=1)))
    lf_hz, hf_hz = stream.subject.lf_hz, stream.subject.hf_hz
    spectrum = interval_spectrum(row, kept, lf_hz[0], hf_hz[1])
    lf, hf = spectrum.power(lf_hz), spectrum.power(hf_hz)
    long_runs = [ms[start:stop] for start, stop in runs(kept) if stop - start >= DFA_BEATS[-1]]
    dfa_count = sum(map(len, long_runs))
    return Variability(
        sdnn_ms=float(ms[kept].std(ddof=1)) if count >= MIN_VALUES else math.nan,
        rmssd_ms=rmssd,
        pnn50=pnn50,
        lf_ms2=lf,
        hf_ms2=hf,
        lf_hf=lf / hf if hf > _ROUNDING_MS**2 else math.nan,
        sd1_ms=sd1,
        sd2_ms=sd2,
        dfa_alpha1=_dfa_slope(long_runs) if dfa_count >= MIN_DFA_INTERVALS else math.nan,
        intervals=count,
        left_out=int(np.count_nonzero(~np.isnan(row))) - count,
        dfa_intervals=dfa_count,
        pairs_ms=pairs,
        spectrum=spectrum,
    )


def _dfa_slope(runs_ms: list[Floats]) -> float:
    """Windows start at every beat, so the result does not depend on where a run begins."""
    # Each window's line takes out the mean, and the NaN spoils any window that spans two runs.
    walk = np.concatenate([np.append(np.cumsum(run - run.mean()), math.nan) for run in runs_ms])
    fluctuations = []
    for size in DFA_BEATS:
        line = np.vander(np.arange(size), 2)
        residuals = sliding_window_view(walk, size) @ (np.eye(size) - line @ np.linalg.pinv(line))
        fluctuations.append(math.sqrt(np.nanmean(residuals**2)))
    if min(fluctuations) < _ROUNDING_MS:
        return math.nan
    return float(np.polyfit(np.log(DFA_BEATS), np.log(fluctuations), 1)[0])

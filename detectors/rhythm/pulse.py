"""What an arterial pressure or a plethysmogram says about an alarm that the ECG suggests.

A pulse is a steep rise, found as in Zong et al. (Computers in Cardiology 30:259, 2003). A channel
counts only while its pulses resemble each other, so a flushed line or a loose probe says nothing.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from detectors.rhythm.recent import RecentSamples
from sources.events import StreamInfo

# Times are an adult's, and are multiplied by the profile's scale of cycles.
LOOK_BACK_S = 16.0
_TRANSIT_S = 0.25  # from a QRS complex to its pulse
_RATE_HZ = 50
_RISE, _APART, _BEFORE, _AFTER = 6, 12, 12, 10  # steps
_LEVEL_STEPS = 2 * _RATE_HZ
_SMALLEST, _LARGEST, _ALIKE = 0.3, 3.0, 0.8
_FEWEST, _TRUSTED_SHARE = 5, 0.65
_SAME_CYCLE, _SAME_SIZE = 1.25, 0.6


_Pulses = tuple[NDArray[np.float64], NDArray[np.float64]]
"""The times of a channel's well-formed pulses, and their sizes as shares of the usual rise."""


class PulseWitness:
    """Looks for pulses only when asked, so a stream without alarms pays nothing."""

    def __init__(self, stream: StreamInfo, recent: RecentSamples) -> None:
        self._leads, self._recent = stream.pulse_leads, recent
        self._scale = stream.subject.cycle_scale
        self._looked_at_s = self._until_s = -math.inf
        self._channels: list[_Pulses] = []

    def goes_on(self, pause_s: float) -> bool:
        """In some channel the latest pulses have had no pause that is nearly so long."""
        return any(self._longest_gap_s(t, 1.5 * pause_s) < 0.75 * pause_s for t, _ in self._look())

    def has_stopped(self, pause_s: float) -> bool:
        """Every channel that had a pulse has had none for nearly so long."""
        channels = self._look()
        return bool(channels) and all(self._until_s - t[-1] > 0.75 * pause_s for t, _ in channels)

    def is_unchanged(self, since_s: float, beats_s: float = 0.0) -> bool | None:
        """Whether the pulse has kept its rate and size in some channel. None if none can tell.

        A pulse that keeps time with beats `beats_s` apart is left out, since it may be theirs.
        """
        answers = []
        since_s += _TRANSIT_S * self._scale
        for times, sizes in self._look():
            first = int(np.searchsorted(times, since_s))
            if first < _FEWEST - 1:
                continue
            cycle_s = float(np.median(np.diff(times[:first])))
            if cycle_s < _SAME_CYCLE * beats_s:
                continue
            ratios = np.diff(times[first - 1 :]) / cycle_s
            answers.append(
                np.all(np.abs(np.log(ratios)) < math.log(_SAME_CYCLE))
                and np.all(sizes[first:] > _SAME_SIZE)
                and self._until_s - times[-1] < _SAME_CYCLE * cycle_s
            )
        return any(answers) if answers else None

    def _longest_gap_s(self, times: NDArray[np.float64], within_s: float) -> float:
        start_s = self._until_s - within_s
        return float(np.diff([start_s, *times[times > start_s], self._until_s]).max())

    def _look(self) -> list[_Pulses]:
        """The pulses of each channel that can be trusted."""
        if self._leads and (end_s := self._recent.end_s) > self._looked_at_s:
            rate_hz, start_s = _RATE_HZ / self._scale, end_s - LOOK_BACK_S * self._scale
            waves = self._recent.averaged(self._leads, start_s, end_s, rate_hz)
            found = filter(None, map(_pulses_of, waves))
            self._channels = [(start_s + steps / rate_hz, sizes) for steps, sizes in found]
            self._looked_at_s, self._until_s = end_s, end_s - (_AFTER + 3) / rate_hz
        return self._channels


def _pulses_of(wave: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]] | None:
    slope = np.nan_to_num(np.convolve(wave, [0.25, 0.25, -0.25, -0.25], "valid"))
    rise = np.convolve(np.maximum(slope, 0), np.ones(_RISE), "same")
    tops = rise[: len(rise) // _LEVEL_STEPS * _LEVEL_STEPS].reshape(-1, _LEVEL_STEPS).max(axis=1)
    if not (tops > 0).any():
        return None
    usual = float(np.median(tops[tops > 0]))
    highest = sliding_window_view(np.pad(rise, _APART), 2 * _APART + 1).argmax(axis=1) == _APART
    steps = np.flatnonzero(highest & (rise > _SMALLEST * usual))
    steps = steps[(steps >= _BEFORE) & (steps < len(slope) - _AFTER)]
    if len(steps) < _FEWEST:
        return None
    shapes = slope[steps[:, None] + np.arange(-_BEFORE, _AFTER)]
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    typical = np.median(shapes, axis=0)
    sizes = rise[steps] / usual
    is_good = (shapes @ typical > _ALIKE * np.linalg.norm(typical)) & (sizes < _LARGEST)
    if is_good.sum() < max(_FEWEST, _TRUSTED_SHARE * len(steps)):
        return None
    return steps[is_good], sizes[is_good]

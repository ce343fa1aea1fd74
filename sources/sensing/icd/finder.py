"""The threshold and the refractory period, sample by sample."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sources.base import SourceError
from sources.sensing.compiled import call, helper, kernel
from sources.sensing.finder import Detection, Signal
from sources.sensing.icd.bands import design, split
from sources.sensing.icd.settings import Settings
from sources.sensing.icd.survey import (
    BLOCK,
    BLOCK_S,
    BLOCKS,
    QRS_STEEPNESS,
    SETTLED_BEATS,
    note,
    survey,
)

_DELAY_S = 0.01  # of the filters
_SLOPE_HOLD_S = 0.06  # the slope is ahead of the QRS band by up to this
_LOBES_S = 0.07  # the filters make several lobes of one deflection, within this time
_TAIL_S = (0.04, 0.065)  # after the peak: a narrow complex is over, and the next has not begun
_RINGING_S = 0.04  # the QRS band dies away faster than this, even after a shock
_LONGEST_RISE_S = 0.3  # from the crossing to the peak
_SAME_SIDE = 2.0
_TAKES_OVER = 1.3  # a later wave this much larger becomes the peak
_LEAST_RECENT = 0.25  # of the usual peak
_RISE_IF_FAST = 0.02  # small, or a run of large waves would raise the floor
_LARGEST_AT_FIRST, _OUTSIZED = 3.0, 4.0  # in usual peaks
_PAUSE_S, _BURST_S = 2.5, 4.0

_SETTINGS = np.dtype([(name, "f8") for name in Settings._fields])
_STATE = np.dtype(
    [
        # The stream.
        *((name, "f8") for name in ("rate_hz", "millivolt", "held", "slope")),
        *((name, "f8") for name in ("decay", "wave_decay", "noise_gain")),
        *((name, "i8") for name in ("count", "block_samples", "block_ends_at", "blocks", "beats")),
        # The latest event. `top` is its largest size, and `peak` the one that times it.
        *((name, "?") for name in ("is_open", "is_wave", "is_narrow", "is_armed")),
        *((name, "i8") for name in ("triggered_at", "peak_at", "last_at", "slope_at")),
        *((name, "f8") for name in ("peak", "top", "wave_top", "steepest", "tail", "previous")),
        *((name, "f8") for name in ("area", "moment")),
        # What earlier events left. `usual` is the size of slow beats, and `recent` of any.
        *((name, "f8") for name in ("last_peak", "last_wave", "last_side", "recent", "usual")),
        *((name, "f8") for name in ("interval_s", "cycle_s", "steepness", "width")),
        *((name, "f8") for name in ("noise", "noise_slope", "ringing", "ringing_decay")),
        *((name, "i8") for name in ("outsized_from", "outsized_at")),
        # The survey's verdicts.
        *((name, "f8") for name in ("polarity", "wave_mean", "least_wave", "sighted")),
        *((name, "i8") for name in ("oscillating", "silent_blocks", "sightings")),
    ],
    align=True,
)


class IcdFinder:
    """A defibrillator's sense amplifier. It reports a beat at most 200 ms after its position.

    Examples
    --------
    >>> t = np.arange(2500, dtype=np.float32)[:, None] / 500
    >>> finder = IcdFinder(Signal(500))
    >>> pulses = np.exp(-0.5 * ((t % 1 - 0.5) / 0.008) ** 2)  # One a second.
    >>> pulses.flags.writeable = False
    >>> found = finder.feed(pulses)
    >>> [round(at / 500, 1) for at, _, _ in found], round(finder.triggered_at / 500, 1)
    ([1.5, 2.5, 3.5, 4.5], 4.5)
    """

    def __init__(self, signal: Signal, settings: Settings | None = None) -> None:
        rate_hz, p = signal.rate_hz / signal.tempo, settings or Settings()
        if rate_hz < 40:
            raise SourceError(
                f"{signal.rate_hz:g} Hz is too slow to find beats in; "
                f"{50 * signal.tempo:g} Hz is needed"
            )
        self.resolution_s = 1 / signal.rate_hz
        self._refractory = math.floor(p.refractory_s * rate_hz)
        self._settings = np.array([tuple(p)], _SETTINGS)
        self._sections, self._blocks = design(signal), np.zeros(BLOCKS + 1, BLOCK)
        self._state = state = np.zeros(1, _STATE)
        state["rate_hz"], state["millivolt"], state["held"] = rate_hz, signal.millivolt, np.nan
        state["block_samples"] = state["block_ends_at"] = round(BLOCK_S * rate_hz)
        state["triggered_at"], state["interval_s"], state["cycle_s"] = -1, 1.0, 1.0
        state["steepness"] = QRS_STEEPNESS / rate_hz
        state["decay"] = math.exp(-1 / (p.decay_s * rate_hz))
        state["wave_decay"] = math.exp(-1 / (p.wave_decay_s * rate_hz))
        state["ringing_decay"] = math.exp(-1 / (_RINGING_S * rate_hz))
        state["noise_gain"] = 1 / (p.noise_s * rate_hz)

    @property
    def triggered_at(self) -> int:
        """The sample whose threshold crossing opened the latest event; -1 before the first.

        It is known as soon as that sample has been fed, before the event is reported.
        """
        return int(self._state["triggered_at"][0])

    def feed(self, values: NDArray[np.float32]) -> list[Detection]:
        out = np.empty((len(values) // self._refractory + 1, 2), np.int64)
        found = call(_scan, values, self._state, self._settings, self._sections, self._blocks, out)
        return (
            [(float(at), count, "unknown") for at, count in out[:found].tolist()] if found else []
        )


@kernel
def _scan(values: Any, state: Any, settings: Any, sections: Any, blocks: Any, out: Any) -> int:
    s, p, found = state[0], settings[0], 0
    for row in range(len(values)):
        change, s.held = values[row, 0] - s.held, values[row, 0]
        change = change if math.isfinite(change) else 0.0
        smooth, qrs, wave, wander = split(sections, change)
        slope = abs(smooth)
        note(blocks[s.blocks % BLOCKS], abs(change), slope, qrs, wave, wander)
        if slope > s.slope or s.count - s.slope_at > _SLOPE_HOLD_S * s.rate_hz:
            s.slope, s.slope_at = slope, s.count
        s.ringing = max(abs(qrs) * s.is_open, s.ringing * s.ringing_decay)
        wave *= s.polarity
        s.is_armed |= wave < 0  # The last wave is over.

        since_s = (s.count - s.peak_at) / s.rate_hz
        if s.is_open:
            s.top, s.wave_top = max(s.top, abs(qrs)), max(s.wave_top, abs(wave))
            if s.is_wave:
                is_over = _track_wave(s, p, since_s, wave)
            else:
                is_over = _track_complex(s, p, since_s, qrs, slope)
            if is_over or since_s + 2 / s.rate_hz > p.longest_refractory_s:
                out[found, 0] = max(s.peak_at - round(_DELAY_S * s.rate_hz), s.triggered_at)
                out[found, 1] = s.count + 1
                found += 1
                _close(s, p)
        else:
            s.noise += (abs(qrs) - s.noise) * s.noise_gain
            s.noise_slope += (slope * s.rate_hz - s.noise_slope) * s.noise_gain
            s.last_wave *= s.wave_decay
            if since_s >= p.upper_s:
                s.last_peak *= s.decay
            if s.oscillating:
                if s.is_armed and wave > _wave_threshold(s, p):
                    _open(s, wave, qrs)
            elif s.usual and abs(qrs) > max(_threshold(s, p, since_s), s.previous):
                _open(s, qrs, qrs)

        s.previous = abs(qrs)
        s.count += 1
        if s.count == s.block_ends_at:
            s.block_ends_at += s.block_samples
            survey(s, p, blocks)
    return found


@helper
def _threshold(s: Any, p: Any, since_s: float) -> Any:
    is_fast, is_early = max(s.cycle_s, since_s) < p.fast_s, since_s < p.upper_s
    share = (p.fast_share if is_fast else p.upper_share) if is_early else p.lower_share
    level = share * s.last_peak
    # A pause brings the floor back up from where small, fast waves have taken it.
    floor = p.floor_share * (s.recent if is_fast else s.usual)
    # P and T waves are less steep for their size than a QRS. The end of a wide one may not be.
    if s.slope < p.blunt_slope * s.steepness * max(level, floor) or (is_early and not s.is_narrow):
        margin = p.blunt_upper if is_early else p.blunt_lower
        level, floor = margin * level, margin * floor
    if s.millivolt:
        floor = min(floor, p.highest_floor_mv * s.millivolt)
        floor = max(floor, min(p.lowest_floor_mv * s.millivolt, p.lower_share * s.usual))
    noise = p.noise_factor * s.noise + p.noise_slope_s * s.noise_slope
    return max(level, floor, s.ringing, min(noise, p.noise_limit * s.recent))


@helper
def _wave_threshold(s: Any, p: Any) -> Any:
    return max(p.wave_share * s.last_wave, p.wave_floor * s.wave_mean, s.least_wave)


@helper
def _open(s: Any, value: float, qrs: float) -> None:
    s.is_open, s.is_wave, s.is_narrow, s.is_armed = True, s.oscillating, False, False
    s.triggered_at = s.peak_at = s.count
    s.peak, s.top, s.steepest = value, abs(qrs), s.slope
    s.wave_top = s.tail = s.moment = 0.0
    s.area = value
    s.silent_blocks = s.sightings = 0


@helper
def _track_wave(s: Any, p: Any, since_s: float, wave: float) -> bool:
    """Follow a wave to its end, and say if its refractory period is over."""
    if s.is_armed:
        return bool(since_s >= p.refractory_s)
    # Noise moves a blunt crest more than it moves the wave's centre.
    s.peak = max(s.peak, wave)
    s.area += wave
    s.moment += wave * (s.count - s.triggered_at)
    s.peak_at = s.triggered_at + round(s.moment / s.area)
    return False


@helper
def _track_complex(s: Any, p: Any, since_s: float, qrs: float, slope: float) -> bool:
    """Follow a complex to its peak, and say if its refractory period is over."""
    s.is_armed = False
    if since_s < _LOBES_S:
        is_peak = _weighed(s, qrs) > _weighed(s, s.peak)
    else:
        is_peak = abs(qrs) > _TAKES_OVER * abs(s.peak)
    if is_peak and s.count - s.triggered_at < _LONGEST_RISE_S * s.rate_hz:
        s.peak, s.peak_at, s.tail = qrs, s.count, 0.0
        s.steepest = max(s.steepest, s.slope)
        return False
    if _TAIL_S[0] < since_s < _TAIL_S[1]:
        s.tail = max(s.tail, slope)
    s.is_narrow = s.tail < p.narrow_tail * s.steepest
    refractory_s = p.refractory_s
    if not s.is_narrow or s.top < p.small_share * s.recent:
        refractory_s = max(refractory_s, p.refractory_share * s.cycle_s)
    return bool(since_s >= refractory_s)


@helper
def _weighed(s: Any, qrs: float) -> float:
    """Timing each beat by a lobe on the same side as the last keeps a steady rhythm steady."""
    return abs(qrs) * (_SAME_SIDE if qrs * s.last_side > 0 else 1.0)


@helper
def _close(s: Any, p: Any) -> None:
    """Learn the cycle, the size and the shape from the event that has just ended."""
    interval_s = (s.peak_at - s.last_at) / s.rate_hz if s.beats else 1.0
    # The longer of two, so that one oversensed wave does not make the rhythm fast.
    s.cycle_s, s.interval_s = max(interval_s, s.interval_s), interval_s
    s.is_open, s.last_at, s.last_side = False, s.peak_at, s.peak
    s.last_wave = s.peak if s.is_wave else 0.0
    s.beats += 1

    is_slow = s.cycle_s >= p.fast_s and not s.is_wave
    _learn_size(s, p, is_slow)
    if s.top and (is_slow or s.beats <= SETTLED_BEATS):
        gain = max(1 / s.beats, p.fall)
        s.steepness += (s.steepest / s.top - s.steepness) * gain
        s.width += (s.wave_top / s.top - s.width) * gain


@helper
def _learn_size(s: Any, p: Any, is_slow: bool) -> None:
    level = max(s.recent, s.usual)
    s.last_peak = min(s.top, p.largest_peak * level)
    if s.beats <= SETTLED_BEATS and s.top > s.usual:
        s.last_peak = min(s.top, _LARGEST_AT_FIRST * s.usual) if s.beats > 1 else s.top
        s.usual = s.recent = (s.usual + s.last_peak) / 2
    elif s.top > _OUTSIZED * level:
        if s.count - s.outsized_at > _PAUSE_S * s.rate_hz:
            s.outsized_from = s.count
        s.outsized_at = s.count
        # A shock or a burst of pacing teaches nothing. What outlasts one is a rise in gain.
        if s.count - s.outsized_from < _BURST_S * s.rate_hz:
            return
        s.last_peak = _OUTSIZED * level

    # Stray events in asystole must not wear the floor down.
    fall = p.fall if s.cycle_s < _PAUSE_S and s.beats > 2 else 0.0
    s.recent += (s.last_peak - s.recent) * (p.rise if s.last_peak > s.recent else fall)
    if s.last_peak > s.usual:
        s.usual += (s.last_peak - s.usual) * (p.rise if is_slow else _RISE_IF_FAST)
    elif is_slow:
        s.usual += (s.last_peak - s.usual) * fall
    s.recent = max(s.recent, _LEAST_RECENT * s.usual)

"""What other patients, leads and machines do to a strip."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.signal import butter, lfilter

from monitor.training.aliases import Array, Rng
from monitor.training.strips import Strip, bump, log_uniform


def distort(
    strip: Strip,
    noises: Mapping[str, list[Array]],
    rng: Rng,
    *,
    noisy_share: float,
    stretch: float = 1.25,
) -> Strip:
    """Apply a random choice of faults in place."""
    if rng.random() < 0.6:
        strip.stretch(log_uniform(rng, 1 / stretch, stretch))
    has_heart = len(strip.beats) > 0 or not strip.beats_known or len(strip.fibrillation) > 0
    height = _qrs_height(strip) if has_heart else 0.0
    for share, fault in _BEFORE_NOISE if height else ():
        if rng.random() < share:
            fault(strip, height, rng)
    strip.noise = np.zeros(int(len(strip.signal) / strip.rate_hz) + 1)
    if not height:
        if rng.random() < 0.75:
            _add_noise(strip, 1.0, noises, rng, everywhere=True)
        else:
            _hum(strip, 1.0, rng)
        strip.noise[:] = 1
    elif rng.random() < noisy_share:
        _add_noise(strip, height, noises, rng)
    for share, fault in _AFTER_NOISE:
        if rng.random() < share:
            fault(strip, height or 1.0, rng)
    strip.signal = strip.signal.astype(np.float32)
    return strip


def _qrs_height(strip: Strip) -> float:
    signal = np.nan_to_num(strip.signal)
    if len(strip.beats) > 3:
        index = ((strip.beats[:, None] + np.linspace(-0.06, 0.06, 40)) * strip.rate_hz).astype(int)
        return float(np.median(np.ptp(signal.take(index, mode="clip"), axis=1)))
    second = int(strip.rate_hz)
    return float(np.median(np.ptp(signal[: len(signal) // second * second].reshape(-1, second), 1)))


def _add_at(strip: Strip, times: Array, wave: Callable[[Array], Array]) -> None:
    """Add a wave, given over ±0.3 s, at each of the times."""
    shape = wave(np.arange(-0.3, 0.3, 1 / strip.rate_hz))
    for first in ((times - 0.3) * strip.rate_hz).astype(int):
        if 0 <= first < len(strip.signal) - len(shape):
            strip.signal[first : first + len(shape)] += shape


def _tall_t_waves(strip: Strip, height: float, rng: Rng) -> None:
    cycles = np.diff(strip.beats, append=np.inf)
    delays = rng.uniform(0.22, 0.34) * np.sqrt(
        np.minimum(cycles, np.median(cycles[:-1].tolist() or [1]))
    )
    size, width_s = height * rng.uniform(0.3, 1.5) * rng.choice([-1, 1]), rng.uniform(0.028, 0.06)
    _add_at(strip, strip.beats + np.minimum(delays, 0.42), lambda t: size * bump(t, 0, width_s))


def _pacing_spikes(strip: Strip, height: float, rng: Rng) -> None:
    size = height * log_uniform(rng, 0.3, 3) * rng.choice([-1, 1])
    for lead_s in ([0.05], [0.2], [0.05, 0.22])[rng.integers(3)]:
        index = ((strip.beats - lead_s * rng.uniform(0.8, 1.2)) * strip.rate_hz).astype(int)
        index = index[(index > 0) & (index < len(strip.signal))]
        strip.signal[index] += size * rng.uniform(0.6, 1, len(index))


def _gain_change(strip: Strip, height: float, rng: Rng) -> None:
    t, gain = strip.times, log_uniform(rng, 0.07, 10)
    start_s = rng.uniform(3, t[-1])
    envelope = np.interp(t, [start_s, start_s + log_uniform(rng, 0.05, 5)], [1, gain])
    strip.signal = (strip.signal - np.median(np.nan_to_num(strip.signal))) * envelope


@functools.cache
def _qrs_band(rate_hz: float) -> Any:
    return butter(2, [1.5, 30], "bandpass", fs=rate_hz)


def _add_noise(
    strip: Strip,
    height: float,
    noises: Mapping[str, list[Array]],
    rng: Rng,
    everywhere: bool = False,
) -> None:
    length = len(strip.signal)
    kind = rng.choice(["motion", "muscle", "wander", "white"], p=[0.55, 0.2, 0.08, 0.17])
    if kind == "white":
        noise = lfilter([1], [1, -rng.choice([0, 0, 0.7, 0.95])], rng.normal(size=length))
    else:
        source = noises[kind][rng.integers(len(noises[kind]))]
        index = rng.integers(len(source)) + np.arange(length) * (
            360 / strip.rate_hz * log_uniform(rng, 0.85, 1.2)
        )
        # Folded back at the end, so that there is no step.
        last = len(source) - 1
        noise = source[last - np.abs(index.astype(int) % (2 * last) - last)]
    band = _qrs_band(round(strip.rate_hz, -1))
    noise = noise - noise[0]
    in_band = lfilter(*band, noise)
    strongest = {"motion": 0.9, "muscle": 0.35, "wander": 0.15, "white": 0.3}[kind]
    gain = height * strongest * log_uniform(rng, 0.08, 1) / in_band.std()
    if not everywhere and rng.random() < 0.75:
        start_s = rng.uniform(2, strip.times[-1] * 0.6)
        end_s = start_s + log_uniform(rng, 3, 100)
        gain = gain * np.interp(
            strip.times, [start_s, start_s + 0.3, end_s, end_s + 0.3], [0, 1, 1, 0]
        )
    strip.signal = strip.signal + gain * noise
    seconds = strip.times.astype(int)
    power = np.bincount(seconds, (gain * in_band) ** 2, len(strip.noise)) / strip.rate_hz
    strip.noise = np.sqrt(np.convolve(power, [0.4, 0.3, 0.3])[: len(power)]) / height


def _hum(strip: Strip, height: float, rng: Rng) -> None:
    size, hz = height * log_uniform(rng, 0.03, 3), rng.choice([50, 60]) + rng.normal(0, 0.15)
    phase = 2 * np.pi * hz * strip.times + rng.uniform(0, 7)
    hiss = rng.normal(0, min(size, height) * log_uniform(rng, 1e-4, 0.03), len(phase))
    strip.signal = strip.signal + size * np.sin(phase) + hiss


def _jolt(strip: Strip, height: float, rng: Rng) -> None:
    """An electrode's pop, or an amplifier leaving its rail."""
    t = strip.times - rng.choice([rng.uniform(0, 1.5), rng.uniform(0, strip.times[-1])])
    size = height * log_uniform(rng, 1, 40) * rng.choice([-1, 1])
    strip.signal = strip.signal + size * (t > 0) * np.exp(-np.abs(t) / log_uniform(rng, 0.05, 3))


def _clipping(strip: Strip, height: float, rng: Rng) -> None:
    limits = np.percentile(np.nan_to_num(strip.signal), [rng.uniform(0, 10), rng.uniform(93, 100)])
    strip.signal = np.clip(strip.signal, *limits)


def _dropouts(strip: Strip, height: float, rng: Rng) -> None:
    for start_s in rng.uniform(0, strip.times[-1], rng.integers(1, 6)):
        end_s = start_s + log_uniform(rng, 0.005, 3)
        strip.signal[int(start_s * strip.rate_hz) : int(end_s * strip.rate_hz) + 1] = np.nan
        kept = (strip.beats < start_s) | (strip.beats > end_s)
        strip.beats, strip.ventricular = strip.beats[kept], strip.ventricular[kept]


def _monitor_filter(strip: Strip, height: float, rng: Rng) -> None:
    if not np.isnan(strip.signal).any():
        band = [log_uniform(rng, 0.3, 3), rng.uniform(20, 45)]
        taps = butter(1, band, "bandpass", fs=strip.rate_hz)
        strip.signal = lfilter(*taps, strip.signal - strip.signal[0])


def _slow_sampling(strip: Strip, height: float, rng: Rng) -> None:
    step = max(2, int(strip.rate_hz / log_uniform(rng, 48, 130)))
    if rng.random() < 0.7:
        strip.signal = np.convolve(strip.signal, np.ones(step) / step, "same")
    strip.signal, strip.rate_hz = strip.signal[::step], strip.rate_hz / step


def _coarse_steps(strip: Strip, height: float, rng: Rng) -> None:
    step = height / log_uniform(rng, 15, 200)
    strip.signal = np.round(strip.signal / step) * step


_BEFORE_NOISE = ((0.12, _tall_t_waves), (0.04, _pacing_spikes), (0.1, _gain_change))
_AFTER_NOISE = (
    (0.05, _hum),
    (0.08, _jolt),
    (0.1, _monitor_filter),
    (0.04, _clipping),
    (0.05, _dropouts),
    (0.15, _slow_sampling),
    (0.08, _coarse_steps),
)

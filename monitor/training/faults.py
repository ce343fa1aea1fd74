"""What other patients, leads and machines do to a strip."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, hilbert, lfilter

from monitor.training import artefacts, pacing
from monitor.training.aliases import Array, Rng
from monitor.training.strips import Strip, bump, log_uniform

Fault = Callable[[Strip, float, Rng, Rng], None]


def distort(
    leads: list[Strip],
    noises: Mapping[str, list[Array]],
    rng: Rng,
    *,
    noisy_share: float,
    stretch: float = 1.25,
) -> list[Strip]:
    """Apply a random choice of faults in place. Some strike every lead, and some only one."""
    first = leads[0]
    has_heart = len(first.beats) > 0 or not first.beats_known or len(first.fibrillation) > 0
    heights = [_qrs_height(strip) if has_heart else 0.0 for strip in leads]
    if rng.random() < 0.6:
        factor = log_uniform(rng, 1 / stretch, stretch)
        for strip in leads:
            strip.stretch(factor)
    _apply(_BEFORE_NOISE if all(heights) else (), leads, heights, rng)
    # Noise from an electrode that the leads share comes at the same time in each.
    seed = rng.integers(1 << 32) if rng.random() < 0.4 else None
    for strip, height in zip(leads, heights, strict=True):
        strip.noise = np.zeros(int(len(strip.signal) / strip.rate_hz) + 1)
        common = rng if seed is None else np.random.default_rng(seed)
        if not height:
            if common.random() < 0.75:
                _add_noise(strip, 1.0, noises, rng, common, everywhere=True)
            else:
                _hum(strip, 1.0, rng, common)
            strip.noise[:] = 1
        elif common.random() < noisy_share * len(leads) ** 0.5:
            _add_noise(strip, height, noises, rng, common)
    heights = [height or 1.0 for height in heights]
    if len(leads) > 1 and rng.random() < 0.2:
        which = rng.integers(len(leads))
        artefacts.lose_electrode(leads[which], heights[which], rng)
    _apply(_AFTER_NOISE, leads, heights, rng)
    return leads


def _apply(
    faults: Sequence[tuple[float, Fault, bool]], leads: list[Strip], heights: list[float], rng: Rng
) -> None:
    """A fault draws its times from `common`, which is the same for all leads that it strikes."""
    for share, fault, strikes_all in faults:
        if rng.random() < share:
            seed, spared = rng.integers(1 << 32), rng.integers(2 * len(leads))
            for index, (strip, height) in enumerate(zip(leads, heights, strict=True)):
                if strikes_all or index != spared or len(leads) == 1:
                    fault(strip, height, rng, np.random.default_rng(seed))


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


def _tall_t_waves(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    cycles = np.diff(strip.beats, append=np.inf)
    delays = common.uniform(0.22, 0.36) * np.sqrt(
        np.minimum(cycles, np.median(cycles[:-1].tolist() or [1]))
    )
    size, width_s = height * rng.uniform(0.3, 1.5) * rng.choice([-1, 1]), rng.uniform(0.028, 0.06)
    _add_at(strip, strip.beats + np.minimum(delays, 0.5), lambda t: size * bump(t, 0, width_s))


def _tall_p_waves(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    conducted = (strip.ventricular != 1) & (np.diff(strip.beats, prepend=-1) > 0.55)
    size, width_s = height * rng.uniform(0.15, 0.8) * rng.choice([-1, 1]), rng.uniform(0.014, 0.03)
    times = strip.beats[conducted] - common.uniform(0.16, 0.27)
    _add_at(strip, times, lambda t: size * bump(t, 0, width_s))


def _shape_change(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """The beats change their look for good, as when the patient turns or conduction fails."""
    signal = np.nan_to_num(strip.signal - np.median(np.nan_to_num(strip.signal)))
    turned = np.real(hilbert(signal, next_fast_len(len(signal))) * np.exp(1j * rng.uniform(0, 7)))
    other = gaussian_filter1d(turned[: len(signal)], rng.uniform(0.001, 0.014) * strip.rate_hz)
    other *= log_uniform(rng, 0.35, 2)
    start_s = common.uniform(3, max(4, strip.times[-1]))
    share = np.interp(strip.times, [start_s, start_s + log_uniform(rng, 0.2, 3)], [0, 1])
    strip.signal = strip.signal + share * (other - signal)


def _gain_change(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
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
    common: Rng,
    everywhere: bool = False,
) -> None:
    length = len(strip.signal)
    kind = common.choice(["motion", "muscle", "wander", "white"], p=[0.55, 0.2, 0.08, 0.17])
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
    if not everywhere and common.random() < 0.75:
        start_s = common.uniform(0, strip.times[-1] * 0.6)
        end_s = start_s + log_uniform(common, 2, 100)
        gain = gain * np.interp(
            strip.times, [start_s, start_s + 0.3, end_s, end_s + 0.3], [0, 1, 1, 0]
        )
    strip.signal = strip.signal + gain * noise
    artefacts.note_noise(strip, gain * in_band / height)


def _hum(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    size, hz = height * log_uniform(rng, 0.03, 3), rng.choice([50, 60]) + rng.normal(0, 0.15)
    phase = 2 * np.pi * hz * strip.times + rng.uniform(0, 7)
    hiss = rng.normal(0, min(size, height) * log_uniform(rng, 1e-4, 0.03), len(phase))
    strip.signal = strip.signal + size * np.sin(phase) + hiss


def _jolt(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """An electrode's pop, or an amplifier leaving its rail."""
    t = strip.times - common.choice([common.uniform(0, 1.5), common.uniform(0, strip.times[-1])])
    size = height * log_uniform(rng, 1, 40) * rng.choice([-1, 1])
    strip.signal = strip.signal + size * (t > 0) * np.exp(-np.abs(t) / log_uniform(rng, 0.05, 3))


def _clipping(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    limits = np.percentile(np.nan_to_num(strip.signal), [rng.uniform(0, 10), rng.uniform(93, 100)])
    strip.signal = np.clip(strip.signal, *limits)


def _dropouts(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    for start_s in common.uniform(0, strip.times[-1], common.integers(1, 6)):
        end_s = start_s + log_uniform(common, 0.005, 3)
        strip.signal[int(start_s * strip.rate_hz) : int(end_s * strip.rate_hz) + 1] = np.nan
        strip.drop_beats(start_s, end_s)


def _monitor_filter(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    if not np.isnan(strip.signal).any():
        band = [log_uniform(rng, 0.3, 3), rng.uniform(20, 45)]
        taps = butter(1, band, "bandpass", fs=strip.rate_hz)
        strip.signal = lfilter(*taps, strip.signal - strip.signal[0])


def _slow_sampling(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    step = max(2, int(strip.rate_hz / log_uniform(common, 48, 130)))
    if strip.rate_hz < 200:
        return
    if common.random() < 0.7:
        strip.signal = np.convolve(strip.signal, np.ones(step) / step, "same")
    strip.signal, strip.rate_hz = strip.signal[::step], strip.rate_hz / step


def _coarse_steps(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    step = height / log_uniform(rng, 10, 200)
    strip.signal = np.round(strip.signal / step) * step


# Each fault's share of the strips, and whether it must strike every lead.
_BEFORE_NOISE: Sequence[tuple[float, Fault, bool]] = (
    (0.12, _tall_t_waves, False),
    (0.05, _tall_p_waves, False),
    (0.025, artefacts.flutter, True),
    (0.08, _gain_change, False),
    (0.08, _shape_change, False),
    (0.08, artefacts.arrest, True),
    (0.02, artefacts.overload, True),
    (0.1, pacing.add_pacemaker, True),
)
_AFTER_NOISE: Sequence[tuple[float, Fault, bool]] = (
    (0.07, artefacts.tremor, False),
    (0.06, artefacts.rattle, False),
    (0.05, _hum, False),
    (0.1, _jolt, False),
    (0.15, _monitor_filter, True),
    (0.04, _clipping, False),
    (0.05, _dropouts, True),
    (0.12, _slow_sampling, True),
    (0.1, _coarse_steps, True),
)

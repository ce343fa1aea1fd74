"""A pacemaker's pulses, over the range of IEC 60601-2-27, as amplifiers pass them on."""

from __future__ import annotations

import numpy as np
from scipy.signal import butter, firwin, lfilter

from monitor.training.aliases import Array, Rng
from monitor.training.recordings import within
from monitor.training.strips import Strip, log_uniform

_FINE_HZ = 10_000
_T = np.arange(-0.1, 0.9, 1 / _FINE_HZ)


def add_pacemaker(strip: Strip, height: float, rng: Rng, common: Rng) -> None:
    """Pace the beats, or only the atria. Pulses go on without capture where there are no beats."""
    if len(strip.beats) < 4 or np.nansum(strip.paced):
        return
    rate_hz = common.choice([strip.rate_hz, 250, 500, 1000])
    times = np.arange(0, strip.times[-1], 1 / rate_hz)
    strip.signal, strip.rate_hz = np.interp(times, strip.times, strip.signal), rate_hz
    strip.signal += rng.normal(0, height * log_uniform(rng, 0.001, 0.02), len(times))

    chosen = ~within(strip.beats, strip.tachycardia, 0.1) & (np.diff(strip.beats, prepend=-1) > 0.4)
    if common.random() < 0.5:
        chosen &= strip.ventricular != 1
    if common.random() < 0.3:
        chosen &= np.sin(strip.beats * common.uniform(0.1, 1)) > 0
    capture_s, atrial_s = common.uniform(0.025, 0.09), common.uniform(0.19, 0.28)
    if common.random() < 0.15:
        # A pulse may also fall on a beat that was coming anyway.
        capture_s = common.uniform(0, 0.025)
    delays_s = ([capture_s], [capture_s, atrial_s], [atrial_s])[
        common.choice(3, p=[0.55, 0.35, 0.1])
    ]
    if capture_s in delays_s:
        strip.paced[chosen], strip.ventricular[chosen] = 1, 0
    cycle_s = np.clip(np.median(np.diff(strip.beats)), 0.5, 1.5)
    beats = [strip.beats[chosen]]
    for start_s, end_s in (*strip.standstill, *strip.fibrillation):
        last_s = max(strip.beats[strip.beats < start_s].tolist() or [max(0, start_s)])
        if common.random() < 0.85:
            beats.append(np.arange(last_s + cycle_s, min(end_s, times[-1]), cycle_s))
    amplifier = common.integers(1 << 32)
    for delay_s in delays_s:
        pulse, is_timed = _pulse(rng, np.random.default_rng(amplifier), rate_hz)
        for t in np.concatenate(beats) - delay_s:
            t = round(t * rate_hz) / rate_hz if is_timed else t
            part = slice(*np.searchsorted(times, [t + _T[0], t + _T[-1]]))
            index = np.rint((times[part] - t - _T[0]) * _FINE_HZ).astype(int)
            strip.signal[part] += height * pulse.take(index, mode="clip")


def _pulse(rng: Rng, amplifier: Rng, rate_hz: float) -> tuple[Array, bool]:
    """In mV over `_T`, and whether it must fall on a sample in order to be seen."""
    size, width_s = log_uniform(rng, 2, 700), log_uniform(rng, 1e-4, 2e-3)
    kind, sign = amplifier.random(), rng.choice([-1, 1])
    if kind < 0.25:
        return sign * _ringing(rng), False
    if kind < 0.3:
        # Some recorders replace a pulse with a small, square mark.
        return sign * log_uniform(rng, 0.15, 1) * (np.abs(_T) < rng.uniform(0.003, 0.01)), False
    if kind < 0.6:
        width_s = max(width_s, rng.choice([0.5, 1.5]) / rate_hz)
    pulse = size * ((_T > -1e-5) & (width_s > _T))
    if rng.random() < 0.5:
        overshoot = min(2, size * rng.uniform(0.025, 0.25)) * (width_s <= _T)
        pulse = pulse - overshoot * np.exp(-np.abs(_T - width_s) / log_uniform(rng, 0.004, 0.1))
    if kind >= 0.6:
        corner_hz = min(log_uniform(amplifier, 35, 150), 0.45 * rate_hz)
        pulse = lfilter(*butter(amplifier.choice([1, 2, 2, 4]), corner_hz, fs=_FINE_HZ), pulse)
        if amplifier.random() < 0.5:
            high_pass = butter(1, amplifier.choice([0.05, 0.5]), "highpass", fs=_FINE_HZ)
            pulse = lfilter(*high_pass, pulse)
        pulse *= max(1, 0.3 / pulse.max())
    if amplifier.random() < 0.25:
        rail = amplifier.uniform(3, 10)
        pulse = np.clip(pulse, -rail, rail)
    return sign * pulse * np.interp(_T, [0.5, 0.9], [1, 0]), kind < 0.6


def _ringing(rng: Rng) -> Array:
    """A bedside monitor's mark of a pulse, a few samples at 125 Hz, after a sharp low-pass."""
    taps = firwin(1601, rng.uniform(46, 62), window=("kaiser", rng.uniform(1, 5)), fs=_FINE_HZ)
    taps /= taps.max()
    pulse = np.zeros(len(_T))
    for k, size in enumerate((1, rng.uniform(-1.2, 0.3), rng.uniform(-0.2, 0.4))):
        pulse[200 + 80 * k :][: len(taps)] += size * taps
    return pulse * log_uniform(rng, 0.6, 3)

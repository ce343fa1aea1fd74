"""The compiled measures of P waves, against the same measures written with NumPy."""

import numpy as np
import pytest

from detectors.rhythm.atrial import atrial_features
from detectors.rhythm.recent import RecentSamples
from sources.events import Beat, Samples

RATE_HZ = 250


def likeness(rows):
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    others = units.sum(axis=0) - units
    return (units * others).sum(axis=1) / np.linalg.norm(others, axis=1)


def log_sizes(rows):
    template = np.median(rows, axis=0)
    squares = (template**2).mean(), np.median(((rows - template) ** 2).mean(axis=1))
    return log(np.sqrt(squares))


def log(shares):
    return np.log(np.clip(shares, 1e-3, 1))


def reference(wave, times_s, cycles_s):
    index = np.rint(times_s * 100 - 0.5).astype(int)[:, None] + np.arange(-34, 8)
    band = np.convolve(wave, np.array([-1, -2, -1, 2, 4, 2, -1, -2, -1]) / 8, "same")[index]
    whole = np.isfinite(band).all(axis=1)
    raw, band, cycles_s = wave[index][whole], band[whole], cycles_s[whole]
    height, longer = np.median(np.ptp(raw[:, 28:], axis=1)), cycles_s >= np.median(cycles_s)
    late, steps = raw[longer, 11:28], np.arange(17)
    late -= np.polynomial.polynomial.polyval(steps, np.polyfit(steps, late.T, 1)[::-1])
    return [
        *np.percentile(likeness(band[:, :27]), [50, 20]),
        *log_sizes(band[:, :27] / height),
        np.median(likeness(late)),
        *log_sizes(late / height),
        np.median(likeness(band[longer, :27])),
        log(np.median(np.abs(np.diff(raw[:, :27], 3))) / height),
        *log(1 - np.percentile(likeness(band[:, 28:]), [50, 10])),
    ]


def ecg(count, p_heights):
    """Beats, and a lead for each height of P wave, with a hole at the third beat."""
    rng = np.random.default_rng(count)
    cycles_s = rng.uniform(0.5, 1.0, count)
    times_s = 1 + cycles_s.cumsum()
    since_s = np.arange(36 * RATE_HZ)[:, None] / RATE_HZ - times_s
    r, p = (np.exp(-(((since_s + at) / s) ** 2)).sum(axis=1) for at, s in ((0, 0.02), (0.16, 0.03)))
    leads = np.array([r + height * p + rng.normal(0, 0.05, len(r)) for height in p_heights])
    leads[:, np.abs(since_s[:, 2]) < 0.05] = np.nan
    recent = RecentSamples(40, range(len(leads)))
    for second, block in enumerate(np.split(leads, 36, axis=1)):
        recent.add(Samples.of(second, RATE_HZ, *block))
    return recent, times_s, cycles_s


@pytest.mark.parametrize("count", [7, 20, 32])
@pytest.mark.parametrize("p_heights", [(0.2, 0.0), (0.0, 0.2)])
def test_the_features_are_those_of_the_lead_with_p_waves(count, p_heights):
    recent, times_s, cycles_s = ecg(count, p_heights)
    start_s = times_s[0] - 0.5
    (wave,) = recent.averaged([p_heights.index(0.2)], start_s, times_s[-1] + 0.2, 100)
    found = atrial_features(recent, (0, 1), map(Beat, times_s, cycles_s))
    assert found == pytest.approx(reference(wave, times_s - start_s, cycles_s), abs=1e-9)


def test_five_whole_beats_are_too_few():
    recent, times_s, cycles_s = ecg(6, [0.2])
    assert atrial_features(recent, (0,), map(Beat, times_s, cycles_s)) is None

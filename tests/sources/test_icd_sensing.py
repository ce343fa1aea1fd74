"""Auto-adjusting sensing, on trains of narrow pulses whose heights straddle each threshold."""

import numpy as np
import pytest

from sources import Beat, SourceOptions, open_source
from sources.sensing.finder import Signal
from sources.sensing.icd import IcdFinder

TRAIN = [(0.5 + n, 1.0) for n in range(8)]
LAST_S = 7.5


def draw(pulses, rate_hz=500, end_s=None):
    t = np.arange(round((end_s or pulses[-1][0] + 1) * rate_hz)) / rate_hz
    waves = (height * np.exp(-0.5 * ((t - at) / 0.008) ** 2) for at, height in pulses)
    return sum(waves).astype(np.float32)[:, None]


def sensed(values, rate_hz=500):
    return [at / rate_hz for at, _, _ in IcdFinder(Signal(rate_hz)).feed(values)]


@pytest.mark.parametrize(
    ("delay_s", "height", "is_sensed"),
    [
        (0.07, 0.8, False),
        (0.2, 0.55, True),
        (0.2, 0.45, False),
        (0.34, 0.45, False),
        (0.4, 0.27, True),
        (0.4, 0.22, False),
        (0.8, 0.22, True),
        (3.0, 0.15, False),
    ],
)
def test_refractory_then_half_then_a_quarter_then_the_floor(delay_s, height, is_sensed):
    times = sensed(draw([*TRAIN, (LAST_S + delay_s, height)]))
    assert len(times) == 7 + is_sensed


@pytest.mark.parametrize("rate_hz", [50, 128, 360, 2000])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1e-6, 0), (300, 2000)])
def test_scale_polarity_offset_and_rate_do_not_matter(rate_hz, gain, offset):
    times = sensed(gain * draw(TRAIN, rate_hz) + offset, rate_hz)
    assert times == pytest.approx([at for at, _ in TRAIN[1:]], abs=0.07)


def test_chunking_changes_nothing_and_invalid_samples_make_no_beat():
    values = draw(TRAIN) + 5
    values[1500:1600] = np.nan
    finder = IcdFinder(Signal(500))
    pieces = [found for at in range(0, len(values), 7) for found in finder.feed(values[at:][:7])]
    assert pieces == IcdFinder(Signal(500)).feed(values)
    assert len(pieces) == 7


def test_it_recovers_from_a_tenfold_fall_in_gain_and_from_an_artefact():
    faint = sensed(draw([*TRAIN, *((LAST_S + n, 0.1) for n in range(1, 61))]))
    assert np.diff(faint[-10:]) == pytest.approx(1)
    assert len(sensed(draw([*TRAIN[:4], (4.0, 100.0), *TRAIN[5:]]))) >= 7


def test_the_option_finds_the_beats_of_the_synthetic_ecg():
    options = SourceOptions(sensing="icd", parameters={"duration_s": 60})
    events = list(open_source("sinus", options).events())
    truth = [e.t for e in events if getattr(e, "symbol", "") == "N" and 1 < e.t < 59.5]
    beats = [e for e in events if isinstance(e, Beat) and 1 < e.t < 59.5]
    assert [beat.t for beat in beats] == pytest.approx(truth, abs=0.06)
    assert events[0].resolution_s == 1 / 250

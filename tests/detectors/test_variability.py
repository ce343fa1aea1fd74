"""Heart-rate variability against formulas and sums done by hand."""

import math
import statistics

import numpy as np
import pytest

from detectors.analyses import heart_rate_variability, normal_intervals
from sources.events import StreamInfo
from tests.detectors.sine_intervals import sine_intervals, with_early_beats
from tests.detectors.systems import white_noise

WAVES = (50, 0.1), (30, 0.3)
POWERS = 50**2 / 2, 30**2 / 2


@pytest.mark.parametrize(
    ("profile", "mean_s", "lf", "hf"),
    [
        ("adult", 1.0, *WAVES),
        ("adult", 0.6, (20, 0.06), (50, 0.2)),
        ("dog", 0.6, (40, 0.12), (120, 0.4)),
        ("rat", 0.17, (4, 0.4), (3, 1.6)),
        ("mouse", 0.11, (5, 0.6), (2, 3.0)),
    ],
)
def test_sine_waves_have_half_their_squared_amplitude(profile, mean_s, lf, hf):
    intervals = sine_intervals(mean_s, [lf, hf], 300 * mean_s)
    result = heart_rate_variability(intervals, stream=StreamInfo(0, profile=profile))
    assert (result.lf_ms2, result.hf_ms2, result.lf_hf) == pytest.approx(
        (lf[0] ** 2 / 2, hf[0] ** 2 / 2, (lf[0] / hf[0]) ** 2), rel=0.03
    )
    assert result.left_out == 0


@pytest.mark.parametrize("labelled", [True, False])
def test_early_and_missed_beats_do_not_bias_the_spectrum(labelled):
    intervals, normal = with_early_beats(sine_intervals(1.0, WAVES), range(9, 280, 23))
    intervals[111] += intervals[112]
    intervals, normal = np.delete(intervals, 112), np.delete(normal, 112)
    result = heart_rate_variability(intervals, normal if labelled else None)
    assert (result.lf_ms2, result.hf_ms2) == pytest.approx(POWERS, rel=0.03)
    assert result.left_out >= 2 * 12 + 1


@pytest.mark.parametrize("between", [[math.nan], [0.25] * 40], ids=["gap", "tachycardia"])
def test_a_change_of_rate_across_a_break_is_not_power(between):
    slow, fast = sine_intervals(1.0, WAVES, 150), sine_intervals(0.7, WAVES, 150)
    result = heart_rate_variability([*slow, *between, *fast])
    assert (result.lf_ms2, result.hf_ms2) == pytest.approx(POWERS, rel=0.03)
    assert result.spectrum.seconds == pytest.approx(300, abs=4)


def test_differences_are_only_between_adjacent_normal_intervals():
    ms = [math.nan, 800, 860, 840, math.nan, 700, 710, 770, 690, 750, 900, 880, 910]
    result = heart_rate_variability(np.array(ms) / 1000, np.arange(13) != 8)
    pairs = [(800, 860), (860, 840), (700, 710), (710, 770), (900, 880), (880, 910)]
    steps = [60, -20, 10, 60, -20, 30]
    assert result.pairs_ms == pytest.approx(np.array(pairs))
    assert (result.intervals, result.left_out) == (9, 2)
    assert result.sdnn_ms == pytest.approx(
        statistics.stdev([800, 860, 840, 700, 710, 770, 900, 880, 910])
    )
    assert (result.rmssd_ms, result.pnn50) == pytest.approx((math.sqrt(9000 / 6), 100 * 2 / 7))
    assert result.sd1_ms == pytest.approx(statistics.stdev(steps) / math.sqrt(2))
    assert result.sd2_ms == pytest.approx(statistics.stdev(map(sum, pairs)) / math.sqrt(2))


@pytest.mark.parametrize("rate_hz", [360, 1000])
@pytest.mark.parametrize(("more", "expected"), [(0, 0), (1, 99)])
def test_a_difference_of_exactly_50_ms_is_not_over_50(rate_hz, more, expected):
    samples = np.cumsum([10**7, *[rate_hz, rate_hz + rate_hz // 20 + more] * 50])
    assert heart_rate_variability(np.diff(samples / rate_hz)).pnn50 == pytest.approx(expected)


def test_a_sinus_arrhythmia_is_kept_whole_though_it_jumps():
    breaths = [0.80, 1.15, 1.05, 0.92, 0.84] * 20
    result = heart_rate_variability(breaths)
    assert (result.left_out, len(normal_intervals(breaths))) == (0, 80)
    assert result.sdnn_ms == pytest.approx(1000 * statistics.stdev(breaths))


@pytest.mark.parametrize("fault", [[0.6, 1.0], [1.6], [0.35, 0.45], [0.5, 0.5, 1.1]], ids=str)
def test_early_missed_and_extra_beats_are_left_out_without_labels(fault):
    result = heart_rate_variability([0.8] * 20 + fault + [0.8] * 20)
    assert result.rmssd_ms == 0


def test_dfa_of_white_noise_follows_its_formula_even_with_steps_at_gaps():
    # For independent values of unit variance, the expected F²(n) is (n² − 4) / 15n.
    sizes = np.arange(4, 17)
    expected = np.polyfit(np.log(sizes), np.log((sizes**2 - 4) / (15 * sizes)) / 2, 1)[0]
    rows = 0.01 * white_noise(10_000).reshape(-1, 50) + np.resize([0.7, 0.8], 200)[:, None]
    rows[:, 0] = math.nan
    assert heart_rate_variability(rows.ravel()).dfa_alpha1 == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("intervals", [[], [math.nan] * 9, [0.8, 0.9], [0.2] * 900])
def test_too_few_normal_intervals_give_no_value(intervals):
    assert np.isnan(heart_rate_variability(intervals)[:9]).all()

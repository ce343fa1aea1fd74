"""Normal intervals, the position in the plane, the healthy centre and the rank test."""

import itertools
import math

import numpy as np
import pytest

from detectors import analyses
from detectors.analyses.plane import Plane, derive_centres, healthy_centre, plane_lags
from detectors.indicators.entropy import log_lags
from sources.events import Beat, StreamInfo, Tick
from tests.detectors.systems import extended_memory, white_noise


@pytest.mark.parametrize("nu", [2.3, 2.5, 2.7])
def test_delta_of_the_extended_memory_model(nu):
    series = extended_memory(4_000_000, nu, mean_wait=2)
    delta = analyses.plane_position(series, log_lags(1000, 10_000, 5)).delta
    assert delta == pytest.approx(1 / (nu - 1), abs=0.05)


def test_independent_markers_have_no_memory():
    marked = np.random.default_rng(1).random(200_000) < 0.3
    position = analyses.plane_position(0.795 + 0.03 * (marked.cumsum() % 2))
    assert (position.lags[0], position.lags[-1]) == (100, 1000)
    assert position.delta == pytest.approx(0.5, abs=0.03)
    assert position.pi == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("series", [[], 0.8 + 0.05 * white_noise(255), [0.8] * 1000])
def test_a_short_or_constant_series_has_no_position(series):
    assert math.isnan(analyses.plane_position(series).distance)


def test_both_intervals_of_an_ectopic_beat_are_left_out():
    intervals = [math.nan, 0.80, 0.81, 0.82, 0.83, 0.84, 2.5, 2.5]
    normal = [True, True, True, False, True, True, True, True]
    assert analyses.normal_intervals(intervals, normal).tolist() == [0.80, 0.81, 0.84]


def test_a_centre_counts_each_record_once_however_long():
    short, long = 0.8 + 0.01 * white_noise(256, 1), 0.8 + 0.05 * white_noise(512, 2)
    one, *halves = (analyses.plane_position(x).delta for x in (short, long[:256], long[256:]))
    first, second = derive_centres([short, long])
    assert first.delta == pytest.approx((one + np.mean(halves)) / 2, abs=1e-4)
    assert (first.records, second.records, second.intervals) == (2, 1, 512)


def test_the_healthy_centre_is_interpolated_in_the_log_of_the_length():
    low, middle, high = (healthy_centre(count).delta for count in (2048, 2896, 4096))
    assert middle == pytest.approx((low + high) / 2, abs=1e-4)
    assert plane_lags(64_000).tolist() == plane_lags(10**6).tolist()


def play(detector, intervals, labels=None):
    labels = labels or itertools.repeat("normal")
    rows = zip(np.cumsum(intervals), intervals, labels, strict=False)
    beats = [Beat(t, interval, label=label) for t, interval, label in rows]
    return [output for beat in beats for output in detector.update(beat)]


def test_the_live_distance_is_the_batch_one_of_its_normal_intervals():
    intervals = 0.8 + 0.05 * white_noise(500)
    labels = ["ventricular" if index % 17 == 5 else "normal" for index in range(500)]
    normal = analyses.normal_intervals(intervals, np.array(labels) == "normal")
    values = [r.value for r in play(Plane(), intervals, labels) if r.value is not None]
    expected = [analyses.plane_position(normal[at : at + 256]).distance for at in (0, 128)]
    assert values == pytest.approx(expected)


def test_the_live_distance_goes_unknown_without_normal_beats():
    detector = Plane()
    assert play(detector, 0.8 + 0.02 * white_noise(300))[-1].value > 0
    assert [(r.value, r.note) for r in detector.update(Tick(300))] == [(None, "no normal beats")]


def test_the_plane_does_not_apply_to_tissue():
    assert not play(Plane(StreamInfo(0, "tissue", sites=4)), 0.8 + 0.02 * white_noise(300))


def test_the_papers_rank_sum_is_2_24_sigma_from_chance():
    dead = [8, 9, 10, 12, 15, 18, 20, 22, 23, 25, 27, 28, 29]
    test = analyses.mann_whitney(dead, sorted(set(range(1, 30)) - set(dead)))
    assert test.rank_sum == 246
    assert test.z == pytest.approx((246 - 195) / 22.8, abs=0.001)
    assert test.p < 0.03


def test_small_groups_get_the_exact_probability():
    test = analyses.mann_whitney([5, 6, 7, math.nan], [1, 2, 3, 4])
    assert (test.auc, test.p) == (1, pytest.approx(2 / math.comb(7, 3)))
    assert math.isnan(analyses.mann_whitney([], [1]).p)

"""Each indicator against known values, and against a slow version written from its formula."""

import math
from collections import Counter
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from detectors.indicators.benford import benford_fit
from detectors.indicators.entropy import (
    entropy_curve,
    log_lags,
    marker_walk,
    memory_curve,
    memory_weight,
    scaling_exponent,
)
from detectors.indicators.lyapunov import spatial_lyapunov, temporal_lyapunov
from detectors.indicators.skewness import interval_moments

# Whole milliseconds, so that the slow versions can be exact and ties are common.
milliseconds = st.lists(st.integers(300, 1500), min_size=30, max_size=120).filter(
    lambda values: len(set(values)) > 5
)
seeds = st.integers(0, 2**32 - 1)


def seconds(values):
    return np.array(values) / 1000


@given(milliseconds)
def test_moments_match_scipy(values):
    x = seconds(values)
    expected = x.mean(), x.std(), stats.skew(x), math.exp(stats.skew(x)) / x.std()
    assert interval_moments(x) == approx(expected, abs=1e-9)


def test_an_exponential_distribution_has_skewness_two():
    assert interval_moments(np.random.default_rng(0).exponential(size=200_000)).skewness == approx(
        2, abs=0.05
    )


def test_sites_are_measured_apart_and_then_averaged():
    sites = [[1, 1, 1, 2], [100, 200, 200, 200, 200], [5, 5, 5], []]
    assert interval_moments(sites).skewness == approx((2 / math.sqrt(3) - 1.5) / 2)
    each = [benford_fit(site).ks for site in sites[:2]]
    assert benford_fit(sites).ks == approx(np.mean(each))


@pytest.mark.parametrize("series", [[], [0.8], [0.8] * 50, np.diff(1e5 + 0.8 * np.arange(50))])
def test_a_constant_or_empty_series_is_undefined(series):
    assert math.isnan(interval_moments(series).skewness)
    assert math.isnan(benford_fit(series).ks)
    assert math.isnan(temporal_lyapunov(series).value)
    assert math.isnan(scaling_exponent(marker_walk(series), [2, 4]))
    assert math.isnan(memory_weight(series))


def exact_digit(fraction):
    while fraction < 1:
        fraction *= 10
    return int(fraction)


@given(milliseconds)
def test_benford_fit_matches_exact_arithmetic(values):
    low, high = min(values), max(values)
    digits = [exact_digit(Fraction(value - low, high - low)) for value in values if value > low]
    shares = np.bincount(digits, minlength=10)[1:] / len(digits)
    law = np.log10(1 + 1 / np.arange(1, 10))
    fit = benford_fit(seconds(values))
    assert fit.shares == approx(shares)
    assert fit.ks == approx(np.abs(np.cumsum(shares - law)).max())
    assert fit.chi2 == approx(stats.chisquare(shares, law).statistic)
    assert (fit.digit_mean, fit.digit_sd) == approx((np.mean(digits), np.std(digits)))
    if len(set(digits)) > 1:
        assert fit.digit_skewness == approx(stats.skew(digits), abs=1e-9)


def test_values_even_in_their_logarithm_follow_benfords_law_and_even_ones_do_not():
    assert benford_fit([0, *np.logspace(-4, 0, 4001)]).ks < 0.002
    assert benford_fit(np.linspace(0, 1, 90_001)).ks == approx(math.log10(4) - 3 / 9, abs=0.001)


def test_a_range_of_under_ten_clock_steps_has_no_benford_fit():
    assert math.isnan(benford_fit(0.8 + 0.01 * np.arange(10), resolution=0.01).ks)
    assert benford_fit(0.8 + 0.01 * np.arange(11), resolution=0.01).shares[0] == approx(0.2)


def growth(x, i, y, j, dimension, epsilon):
    before = np.linalg.norm(x[i : i + dimension] - y[j : j + dimension])
    after = np.linalg.norm(x[i + 1 : i + 1 + dimension] - y[j + 1 : j + 1 + dimension])
    return [math.log(after / before)] if 0 < before < epsilon and after > 0 else []


@given(seeds, st.integers(1, 4), st.lists(st.integers(0, 25), min_size=2, max_size=6))
def test_spatial_exponent_is_equation_25(seed, dimension, lengths):
    rng = np.random.default_rng(seed)
    sites = [rng.integers(150, 190, length) / 1000 for length in [25, 25, *lengths]]
    terms = [
        term
        for x, y in combinations(sites, 2)
        for i in range(min(len(x), len(y)) - dimension)
        for term in growth(x, i, y, i, dimension, 0.0405)
    ]
    result = spatial_lyapunov(sites, 0.0405, dimension, min_pairs=1)
    assert result == approx((np.mean(terms), len(terms)))


@given(seeds, st.integers(1, 4), st.integers(10, 60))
def test_temporal_exponent_pairs_only_separate_unbroken_stretches(seed, dimension, reach):
    x = np.random.default_rng(seed).integers(780, 820, 50) / 1000
    x[seed % 50] = np.nan
    vectors = [
        [
            term
            for j in range(max(i - reach, 0), i - dimension)
            for term in growth(x, i, x, j, dimension, 0.0405)
        ]
        for i in range(len(x) - dimension)
    ]
    expected = np.mean([np.mean(terms) for terms in vectors if terms]), sum(map(len, vectors))
    assert temporal_lyapunov(x, 0.0405, dimension, 1, reach) == approx(expected)


def test_the_logistic_map_has_exponent_ln_2():
    x = [0.3]
    for _ in range(4000):
        x.append(4 * x[-1] * (1 - x[-1]))
    assert temporal_lyapunov(x, epsilon=0.02).value == approx(math.log(2), abs=0.02)


def test_two_henon_maps_that_start_together_part_at_0_419():
    def orbit(x, y, steps):
        for _ in range(steps):
            x, y = 1 - 1.4 * x * x + y, 0.3 * x
            yield x, y

    first, second = [], []
    for x, y in list(orbit(0.1, 0.1, 30_000))[100::100]:
        first += [*(point[0] for point in orbit(x, y, 90)), math.nan]
        second += [*(point[0] for point in orbit(x + 1e-12, y, 90)), math.nan]
    assert spatial_lyapunov([first, second], epsilon=1e-3).value == approx(0.419, abs=0.02)


def test_sites_on_one_cycle_have_exponent_zero():
    sites = [0.2 + 0.01 * np.sin(0.9 * np.arange(200) + phase) for phase in np.arange(8) / 2]
    assert spatial_lyapunov(sites).value == approx(0, abs=0.002)


def test_too_few_pairs_are_counted_but_give_no_exponent():
    result = spatial_lyapunov([[0.2] * 7, [0.21] * 7, [0.9] * 7])
    assert math.isnan(result.value) and result.pairs == 3


@given(milliseconds, st.sampled_from([10, 30, 80]))
def test_entropy_and_memory_match_their_definitions(values, strip_ms):
    markers = np.diff(np.array(values) // strip_ms) != 0
    walk = marker_walk(seconds(values), strip_ms / 1000)
    assert walk.tolist() == [0, *markers.cumsum()]

    lags = [2, 3, 7]
    moves = (Counter(markers[t : t + lag].sum() for t in range(len(walk) - lag)) for lag in lags)
    curve = [stats.entropy(list(counts.values())) for counts in moves]
    assert entropy_curve(walk, lags) == approx(curve)
    if markers.sum() >= 12 and any(curve):
        assert scaling_exponent(walk, lags) == approx(np.polyfit(np.log(lags), curve, 1)[0])

    waits = np.diff(np.flatnonzero(markers))
    memory = math.nan
    if markers.sum() >= 12 and waits.std():
        centred = waits - waits.mean()
        memory = centred[1:] @ centred[:-1] / (centred @ centred)
    assert memory_curve(seconds(values), [strip_ms / 1000]) == approx([memory], nan_ok=True)


def test_independent_markers_have_delta_one_half_and_no_memory():
    markers = np.random.default_rng(0).random(200_000) < 0.3
    intervals = 0.705 + 0.2 * (markers.cumsum() % 2)
    assert scaling_exponent(marker_walk(intervals), log_lags(20, 200)) == approx(0.5, abs=0.02)
    assert memory_weight(intervals) == approx(0, abs=0.02)


@pytest.mark.parametrize("nu", [2.3, 2.6])
def test_power_law_waits_approach_delta_one_over_nu_minus_one(nu):
    waits = np.ceil(np.random.default_rng(0).pareto(nu - 1, 1_000_000)).astype(int)
    walk = np.repeat(np.arange(len(waits)), waits)[:3_000_000]
    assert scaling_exponent(walk, log_lags(500, 5000, 4)) == approx(1 / (nu - 1), abs=0.06)


@pytest.mark.parametrize(("walk", "lags"), [([0, 2, 3], [1]), ([1, 0], [1]), ([0, 1], [0])])
def test_a_walk_or_lag_that_cannot_be_counted_is_refused(walk, lags):
    with pytest.raises(ValueError, match="must be"):
        entropy_curve(walk, lags)

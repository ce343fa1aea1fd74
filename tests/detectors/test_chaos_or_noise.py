"""Embedding, Wolf's exponent, the simplex forecast and the verdict, on known systems."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from detectors import analyses
from detectors.analyses.chaos import Chaos
from detectors.analyses.embedding import mutual_information, nearest
from sources.events import Beat, Samples, StreamInfo, Tick
from tests.detectors.systems import (
    correlated_noise,
    henon,
    logistic,
    lorenz,
    noisy_sine,
    white_noise,
)


@pytest.mark.parametrize(
    ("series", "dimension", "expected"), [(logistic, 1, math.log(2)), (henon, 2, 0.419)]
)
def test_wolfs_exponent_of_maps(series, dimension, expected):
    assert analyses.wolf_exponent(series(10_000), dimension).value == pytest.approx(expected, 0.03)


def test_wolfs_exponent_of_the_lorenz_flow():
    per_step = analyses.wolf_exponent(lorenz(10_000, step=0.1), dimension=3, lag=2).value
    assert per_step / 0.1 == pytest.approx(0.906, rel=0.25)


def test_wolfs_exponent_of_a_sine_is_zero_and_of_too_little_is_unknown():
    assert analyses.wolf_exponent(np.sin(np.arange(3000))).value == pytest.approx(0, abs=0.005)
    assert math.isnan(analyses.wolf_exponent(logistic(20)).value)


def test_a_gap_and_the_scale_leave_wolfs_exponent_alone():
    series = 800 + 300 * logistic(10_000)
    series[::97] = np.nan
    assert analyses.wolf_exponent(series, 2).value == pytest.approx(math.log(2), rel=0.05)


def test_the_lags_of_known_series():
    # The autocorrelation of this process is 0.9^τ, which passes 1/e at τ = 9.5.
    assert analyses.autocorrelation_lag(correlated_noise(200_000, 0.9)) == 10
    assert analyses.autocorrelation_lag(white_noise(1000)) == 1
    # Fraser and Swinney's criterion gives 0.16–0.18 for the Lorenz system's x.
    assert 15 <= analyses.mutual_information_lag(lorenz(20_000, step=0.01)) <= 19
    assert analyses.autocorrelation_lag([3.0] * 50) is None
    assert analyses.mutual_information_lag([3.0] * 50) is None


def test_mutual_information_of_a_gaussian_process():
    curve = mutual_information(correlated_noise(100_000, 0.7), 3)
    assert curve[0] == pytest.approx(math.log(16))
    assert curve[1:] == pytest.approx(-0.5 * np.log(1 - 0.49 ** np.arange(1, 4)), rel=0.1)


def test_false_neighbours_find_the_dimension():
    assert analyses.false_neighbours(logistic(5000)).dimension == 1
    assert analyses.false_neighbours(henon(5000)).dimension == 2
    assert analyses.false_neighbours(lorenz(10_000, step=0.1), lag=2).dimension == 3
    assert analyses.false_neighbours(white_noise(5000)).dimension is None


@pytest.mark.parametrize("count", [100, 1000], ids=["brute force", "tree"])
def test_neighbours_are_the_nearest(count):
    library, queries = 1000 + np.random.default_rng(1).random((2, count, 4))
    expected = cdist(queries, library).argsort(axis=1)[:, :3]
    assert np.array_equal(nearest(library, queries, 3), expected)


def test_the_forecast_is_that_of_the_papers_equations():
    series, steps = henon(203), (1, 3)
    vectors = np.column_stack((series[:-5], series[2:-3]))
    library, queries = vectors[:99], vectors[99:]
    distances = cdist(queries, library)
    three = distances.argsort(axis=1)[:, :3]
    weights = 1 / np.take_along_axis(distances, three, axis=1)
    expected = [
        stats.pearsonr(
            np.average(series[three + 2 + step], axis=1, weights=weights),
            series[np.arange(99, 198) + 2 + step],
        )[0]
        for step in steps
    ]
    assert analyses.simplex_forecast(series, steps, 2, lag=2).rho == pytest.approx(expected)


def test_the_linear_forecast_of_correlated_noise_is_its_autocorrelation():
    forecast = analyses.simplex_forecast(correlated_noise(20_000, 0.8), (1, 2, 5))
    assert forecast.linear_rho == pytest.approx(0.8**forecast.steps, abs=0.02)


@pytest.mark.parametrize("count", [256, 5000])
@pytest.mark.parametrize(
    ("series", "verdict"),
    [
        (logistic, "chaotic"),
        (henon, "chaotic"),
        (white_noise, "noise-like"),
        (correlated_noise, "noise-like"),
        (noisy_sine, "periodic"),
        (lambda count: logistic(count, r=3.5), "periodic"),
        (lambda count: np.full(count, 0.8), "periodic"),
        (lambda count: np.linspace(0, 1, count), "undecided"),
    ],
)
def test_verdicts(series, verdict, count):
    assert analyses.chaos_test(series(count)).verdict == verdict


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_the_lorenz_flow_is_chaotic_however_finely_it_is_sampled(step):
    assert analyses.chaos_test(lorenz(5000, step)).verdict == "chaotic"


@pytest.mark.parametrize("series", [[], [1.0], logistic(100), [math.nan] * 300])
def test_too_little_is_undecided_and_says_what_is_needed(series):
    test = analyses.chaos_test(series)
    assert test.verdict == "undecided"
    assert "needs 128" in test.reason


def readings(detector, events):
    return [output for event in events for output in detector.update(event)]


def test_the_live_reading_is_the_batch_result_and_follows_a_change():
    cycles = 0.6 + 0.3 * np.concatenate((logistic(256), 0.5 + 0.1 * white_noise(256)))
    beats = [Beat(t, cycle) for t, cycle in zip(cycles.cumsum(), cycles, strict=True)]
    _, chaotic, _, noisy = readings(Chaos(), beats)
    assert (chaotic.note, noisy.note) == ("chaotic", "noise-like")
    assert chaotic.value == pytest.approx(analyses.chaos_test(cycles[:256]).forecast.rho[0])


def test_a_paced_rhythm_on_a_coarse_clock_is_periodic():
    times = np.round(np.arange(300) * 0.857 * 128 + 0.1 * white_noise(300)) / 128
    beats = [Beat(t, cycle) for t, cycle in zip(times[1:], np.diff(times), strict=True)]
    assert readings(Chaos(StreamInfo(0, resolution_s=1 / 128)), beats)[-1].note == "periodic"


@pytest.mark.parametrize(
    ("apds", "verdict"),
    [
        (lambda site: 0.05 + 0.1 * logistic(100, x=0.11 + site / 10), "chaotic"),
        (lambda site: 0.12 + (0.03 if site == 2 else 0.002) * white_noise(100, site), "periodic"),
    ],
)
def test_tissue_is_judged_by_the_apds_of_its_typical_site(apds, verdict):
    table, events = [apds(site) for site in range(4)], []
    for beat in range(100):
        events += [Beat(beat / 4, 0.25, site, table[site][beat]) for site in range(4)]
        events += [Tick(beat / 4)] * (beat % 2 == 0)
    assert readings(Chaos(StreamInfo(0, "tissue", sites=4)), events)[-1].note == verdict


def action_potentials(intervals_s, rate_hz=500):
    """A sharp upstroke and a slow fall at each beat."""
    starts = np.concatenate([[0], np.cumsum(intervals_s)])
    times = np.arange(0, starts[-1], 1 / rate_hz)
    since = times - starts[np.searchsorted(starts, times, "right") - 1]
    return np.minimum(since / 0.006, 1) / (1 + (since / 0.08) ** 6)


@pytest.mark.parametrize(
    ("voltage", "verdict"),
    [
        (action_potentials([0.2013] * 80), "periodic"),
        (action_potentials([0.17, 0.23] * 40), "periodic"),
        (action_potentials(0.13 + 0.16 * logistic(80, x=0.31)), "chaotic"),
        (action_potentials(np.linspace(0.32, 0.16, 80)), "undecided"),
        (white_noise(8000), "noise-like"),
        (np.zeros(8000), "undecided"),
    ],
    ids=["steady", "alternans", "chaos", "ramp", "noise", "rest"],
)
def test_tissue_is_judged_by_its_voltage_where_that_is_sent(voltage, verdict):
    assert analyses.voltage_test(voltage, 500).verdict == verdict
    events = []
    for half, chunk in enumerate(voltage[: len(voltage) // 250 * 250].reshape(-1, 250)):
        events += [Beat(half / 2 + n / 8, 0.125, site, 0.1) for n in range(4) for site in range(2)]
        events += [Samples.of(half / 2, 500, np.zeros(250), chunk), Tick(half / 2 + 0.5)]
    info = StreamInfo(0, "tissue", rate_hz=500, sites=2, voltage_lead=1)
    assert readings(Chaos(info), events)[-1].note == verdict

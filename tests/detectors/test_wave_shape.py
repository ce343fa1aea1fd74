"""The waveform formula: spectra, the recovery of known waves, and the split of a beat."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from detectors import analyses
from detectors.analyses.beat_shape import split_beat
from detectors.analyses.wave_fit import fourier_integral
from detectors.analyses.wave_trend import WaveShape
from monitor.engine import Engine, drive
from sources.base import SourceOptions
from sources.registry import open_source
from sources.synthetic import rhythm
from tests.detectors.systems import TABLE_1, paper_wave, table_1_beat, white_noise


def parameters(wave):
    return wave.kappa, wave.sigma_ms, wave.beta_ms


def test_the_fourier_integral_is_exact_between_uneven_samples():
    times, values = np.array([0, 0.3, 1.7, 2, 5]), np.array([1, 3, -2, 0.5, 2])

    def integrand(t, omega):
        return np.interp(t, times, values) * np.exp(-1j * omega * t)

    expected = [
        quad(integrand, 0, 5, (0.7 * step,), points=times, complex_func=True)[0]
        for step in range(1, 9)
    ]
    assert fourier_integral(times, values, 0.7, 8) == pytest.approx(expected)


@pytest.mark.parametrize(("rate_hz", "tolerance"), [(1000, 0.005), (250, 0.05)])
@pytest.mark.parametrize("name", TABLE_1)
def test_the_papers_waves_are_recovered(name, rate_hz, tolerance):
    _, sigma, beta = truth = TABLE_1[name]
    times = np.arange(0, beta + 5 * sigma, 1000 / rate_hz)
    wave = analyses.fit_wave(times + 100, paper_wave(times, *truth))
    assert parameters(wave) == pytest.approx(truth, rel=tolerance)
    assert wave.fits


def test_uncorrected_estimates_are_the_papers_formulas():
    times = np.arange(0, 40, 0.1)
    wave = analyses.fit_wave(times, paper_wave(times, *TABLE_1["S"]), corrected=False)
    assert wave.kappa == pytest.approx(-4.01 * math.erf(10.8 / 5.5 / math.sqrt(2)), rel=1e-3)
    assert wave.sigma_ms == pytest.approx(1000 * math.log(2) ** 0.5 / math.tau / wave.cutoff_hz)


def test_k_e_of_a_triangle_is_that_of_its_known_spectrum():
    # The spectrum of a triangle of half-width 1 is sinc², which falls by 3 dB at 0.3189.
    v = np.arange(1, 50_000) / 10_000
    squares = (np.sinc(0.3189 * v) ** 2 - np.exp(-(v**2) * math.log(2) / 2)) ** 2
    expected = v[(squares.cumsum() / np.arange(1, 50_000) > 0.0002).argmax()]
    wave = analyses.fit_wave([0, 1000, 2000], [0, 1, 0])
    assert wave.cutoff_hz == pytest.approx(0.3189, rel=0.002)
    assert wave.k_e == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: paper_wave(t, 1, 5, 15) + paper_wave(t - 60, 1, 5, 15),
        lambda t: np.exp(-t / 15),
        lambda t: np.sin(math.tau * t / 99),
        lambda t: 0 * t,
    ],
    ids=["two humps", "decay", "biphasic", "flat"],
)
def test_another_shape_does_not_fit(shape):
    assert not analyses.fit_wave(np.arange(100.0), shape(np.arange(100.0))).fits


def test_a_beat_splits_into_its_five_waves_whatever_its_scale_and_offset():
    times, beat = table_1_beat(1000)
    shape = split_beat(times, 1000 * beat - 300)
    assert [wave.name for wave in shape.waves] == list("PQRST")
    for wave, (kappa, sigma, beta) in zip(shape.waves, TABLE_1.values(), strict=True):
        assert parameters(wave) == pytest.approx((1000 * kappa, sigma, beta), rel=0.05)
    assert shape.fit == pytest.approx(1000 * beat, abs=10)


def test_a_wave_that_is_not_there_is_left_out():
    times = np.arange(-300.0, 500)
    beat = paper_wave(times + 30, -20, 12, 30) + paper_wave(times - 150, 20, 35, 90)
    assert [wave.name for wave in split_beat(times, beat).waves] == ["Q", "T"]
    assert split_beat(times, 0 * times).waves == ()


def test_the_typical_beat_ignores_noise_an_odd_beat_and_a_hole():
    times, beat = table_1_beat(1000)
    signal = np.tile(beat, 30) + 0.005 * white_noise(30 * len(beat))
    signal[5 * len(beat) : 6 * len(beat)] *= -3
    signal[9 * len(beat) + 500] = np.nan
    beats_s = (np.arange(30) * len(beat) - times[0]) / 1000
    waves = analyses.wave_shape(signal, 1000, beats_s).waves
    assert [w.sigma_ms for w in waves] == pytest.approx([t[1] for t in TABLE_1.values()], rel=0.05)
    assert analyses.wave_shape(signal, 1000, beats_s[:2]) is None


def watch(**parameters):
    engine = Engine([(WaveShape, {})])
    events = open_source("sinus", SourceOptions(parameters={"duration_s": 25, **parameters}))
    return engine, {r.name: r for event in events.events() for r in engine.process(event)}


@pytest.mark.parametrize("rate_hz", [250, 2000])
def test_the_live_readings_recover_the_generators_waves(rate_hz):
    engine, latest = watch(rate_hz=rate_hz, heart_rate_bpm=60, variability=0, noise_mv=0.003)
    for name, truth in (("r", rhythm.R), ("t", rhythm.T)):
        assert latest[f"{name}_kappa"].value == pytest.approx(truth.kappa, rel=0.05)
        assert latest[f"{name}_sigma_ms"].value == pytest.approx(truth.sigma_ms, rel=0.05)
    assert engine.detectors[0].view().waves[2].k_e == latest["r_k_e"].value


def test_without_beats_the_live_readings_say_so():
    engine, latest = watch(rhythm="pause", wander_mv=0, noise_mv=0)
    assert {reading.value for reading in latest.values()} == {None}
    assert engine.detectors[0].view() is None


def test_streams_that_start_together_do_not_stay_in_step():
    def fitted_at(heart_rate_bpm):
        parameters = {"duration_s": 60, "heart_rate_bpm": heart_rate_bpm}
        source = open_source("sinus", SourceOptions(parameters=parameters))
        items = drive(source, [(WaveShape, {})])
        return [r.t for r in items if getattr(r, "name", "") == "r_k_e" and r.value is not None]

    times = [fitted_at(rate) for rate in range(60, 90, 5)]
    assert len({each[2] for each in times}) >= 4
    assert all(set(np.diff(each[1:])) == {15} for each in times)

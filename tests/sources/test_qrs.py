"""Finding and labelling beats, and judging the signal's quality."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import sosfreqz

from sources.events import Beat, Quality
from sources.sensing.qrs import filters
from tests.sensing_support import RATE_HZ, alarms, episode, only, patient, sensed
from tests.support import DATA, needs_data

T = np.arange(30 * RATE_HZ) / RATE_HZ
HISS = np.random.default_rng(0).normal(size=len(T))


def beat_times(signal, rate_hz=RATE_HZ):
    return np.array([beat.t for beat in only(Beat, sensed(signal, rate_hz))])


def assert_finds(signal, truth, rate_hz=RATE_HZ, within_s=0.005, after_s=0.0):
    def inner(times):
        return times[(times > after_s) & (times < 29.6)]

    assert inner(beat_times(signal, rate_hz)) == pytest.approx(inner(truth), abs=within_s)


@pytest.mark.parametrize("rate_hz", [50, 54, 128, 360, 1000, 2000])
def test_r_peaks_are_timed_without_filter_delay_and_reported_within_300_ms(rate_hz):
    signal, truth, _ = patient(rate_hz=rate_hz)
    assert_finds(signal, truth, rate_hz, within_s=0.003 + 0.75 / rate_hz)
    delays = [b.detected_at - b.t for b in only(Beat, sensed(signal, rate_hz)) if b.t > 2]
    assert 0 < min(delays) <= max(delays) <= 0.3


@pytest.mark.parametrize("rate_bpm", [25, 50, 120, 220])
def test_beats_are_found_at_any_heart_rate(rate_bpm):
    assert_finds(*patient(heart_rate_bpm=rate_bpm)[:2])


def test_an_inverted_lead_gives_exactly_the_same_events():
    signal = patient(pvc_share=0.2)[0]
    assert sensed(-signal)[2:] == sensed(signal)[2:]


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1e9, 0), (200, 32768)])
def test_unit_and_offset_do_not_matter(gain, offset):
    signal = patient(pvc_share=0.2)[0]
    assert beat_times(gain * signal + offset) == pytest.approx(beat_times(signal), abs=1e-4)


def test_t_waves_taller_than_r_waves_are_not_beats():
    signal, truth, _ = patient()
    t_waves = np.exp(-0.5 * ((T[:, None] - truth - 0.28) / 0.045) ** 2).sum(axis=1)
    assert_finds(signal + 1.3 * signal.max() * t_waves, truth)


@pytest.mark.parametrize("gain", [0.15, 8])
def test_beats_resume_after_a_change_of_gain(gain):
    signal, truth, _ = patient()
    assert_finds(signal * np.where(T > 15, gain, 1), truth, after_s=17)


@pytest.mark.parametrize("fault", [{"hum_mv": 1}, {"wander_mv": 2}, {"noise_mv": 0.1}])
def test_beats_are_found_through_interference(fault):
    assert_finds(*patient(**fault)[:2], after_s=1)


@pytest.mark.parametrize("rhythm", [{"pvc_share": 0.15}, {"rhythm": "bigeminy"}])
def test_ventricular_beats_are_told_from_normal_ones(rhythm):
    signal, truth, symbols = patient(**rhythm)
    labels = [beat.label for beat in only(Beat, sensed(signal)) if 5 < beat.t < 29.6]
    expected = np.where(symbols == "V", "ventricular", "normal")[(truth > 5) & (truth < 29.6)]
    assert "ventricular" in labels
    assert labels == list(expected)


@pytest.mark.parametrize(
    ("signal", "state"),
    [
        (np.full(len(T), 3.3), "flat"),
        (np.full(len(T), np.nan), "invalid"),
        (np.sin(2 * np.pi * 50 * T) + 0.02 * HISS, "hum"),
        (np.sin(2 * np.pi * 60 * T), "hum"),
        (HISS, "noise"),
    ],
)
def test_without_a_heart_there_are_no_beats_and_the_fault_is_named(signal, state):
    events = sensed(signal)
    assert only(Beat, events) == []
    assert only(Quality, events)[-1].state == state
    assert set(alarms(events)) == {"poor_signal"}


@pytest.mark.parametrize(
    ("spoil", "state"),
    [
        (lambda x: 0 * x, "flat"),
        (lambda x: x + np.nan, "invalid"),
        (lambda x: np.clip(20 * x, -1, 1), "clipped"),
        (lambda x: x + 2 * np.sin(2 * np.pi * 60 * T), "hum"),
        (lambda x: x + HISS, "noise"),
    ],
)
def test_a_fault_raises_poor_signal_and_no_arrhythmia(spoil, state):
    events = sensed(episode(spoil(patient()[0])))
    assert state in [quality.state for quality in only(Quality, events)]
    found = alarms(events)
    assert set(found) == {"poor_signal"}
    raised_s, *_, cleared_s = found["poor_signal"]
    assert 20 < raised_s < 24
    assert 50 < cleared_s < 60


@pytest.mark.parametrize("at_s", [0.5, 20])
@pytest.mark.parametrize("value", [1e3, -1e9, 3e38])
def test_one_wild_sample_does_no_lasting_harm(at_s, value):
    signal, truth, _ = patient(90)
    signal[int(at_s * RATE_HZ)] = value
    events = sensed(signal)
    times = [beat.t for beat in only(Beat, events) if 70 < beat.t < 89]
    assert times == pytest.approx(truth[(truth > 70) & (truth < 89)], abs=0.005)
    assert all(len(t) % 2 == 0 for t in alarms(events).values())


@given(arrays(np.float32, st.integers(1, 60)), st.integers(1, 30))
def test_any_samples_give_finite_ordered_beats_and_break_no_detector(values, repeats):
    events = sensed(np.concatenate((np.repeat(values, repeats), patient(10)[0])))
    beats = only(Beat, events)
    assert all(0 <= beat.t <= beat.detected_at for beat in beats)
    assert np.all(np.diff([beat.t for beat in beats]) > 0)
    assert "detector_failed" not in alarms(events)


@pytest.mark.parametrize("rate_hz", [128, 360, 2000])
def test_the_filters_pass_a_qrs_complex_and_stop_both_mains_frequencies(rate_hz):
    sections = np.insert(filters.design(rate_hz), 3, 1, axis=1)
    gains = np.abs(sosfreqz(sections, [0.0, 12.0, 50.0, 60.0], fs=rate_hz)[1])
    assert gains == pytest.approx([1, 1, 0, 0], abs=0.02)


@needs_data
@pytest.mark.parametrize(
    ("record", "least"), [("mitdb/203", 0.99), ("mitdb/107", 0.995), ("nstdb/118e00", 0.94)]
)
def test_hard_recordings_agree_with_their_annotations(record, least):
    import wfdb
    from wfdb.processing import compare_annotations

    signal = wfdb.rdrecord(str(DATA / record), channels=[0]).p_signal[:, 0]
    labels = wfdb.rdann(str(DATA / record), "atr")
    truth = labels.sample[np.isin(labels.symbol, list("NRAaVFQ/"))]
    result = compare_annotations(truth, np.rint(360 * beat_times(signal, 360)).astype(int), 54)
    assert min(result.sensitivity, result.positive_predictivity) >= least

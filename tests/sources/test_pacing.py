"""A pacemaker's pulses, over the range of IEC 60601-2-27. The heart stops at 20 s; they go on."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from sources.events import Beat, Samples, StreamInfo
from sources.sensing import sense
from tests.sensing_support import alarms, only, patient, sensed
from tests.sources.made_ecg import play
from tests.support import DATA, needs_data

FINE_HZ = 10_000
CYCLES_S = np.arange(0.6, 31, 0.85)
BEATS_S = CYCLES_S[CYCLES_S < 20]


def heart(rate_hz, mv=1.0, width_s=0.024):
    offset = np.arange(32 * rate_hz)[:, None] / rate_hz - BEATS_S
    waves = np.exp(-0.5 * (offset / width_s) ** 2) - 0.3 * np.exp(
        -0.5 * ((offset - 0.26) / 0.06) ** 2
    )
    return mv * waves.sum(axis=1) + np.random.default_rng(0).normal(0, 0.01, 32 * rate_hz)


def pulses(rate_hz, mv, width_s, *, tail_s=None, corner_hz=None, delays_s=(0.06,)):
    t = np.arange(FINE_HZ // 2) / FINE_HZ + 1e-9
    shape = mv * (t < width_s)
    if tail_s:
        overshoot = np.sign(mv) * min(2, abs(mv) / 4)
        shape = shape - overshoot * (t > width_s) * np.exp((width_s - t) / tail_s)
    train = np.zeros(32 * FINE_HZ)
    for start_s in np.subtract.outer(CYCLES_S, delays_s).ravel():
        train[round(start_s * rate_hz) * FINE_HZ // rate_hz :][: len(shape)] += shape
    if corner_hz:
        train = lfilter(*butter(2, corner_hz, fs=FINE_HZ), train)
        train = lfilter(*butter(1, 0.05, "highpass", fs=FINE_HZ), train)
    return train[:: FINE_HZ // rate_hz]


def run(signal, rate_hz):
    info = StreamInfo(0.0, "ecg", rate_hz=rate_hz, unit="mV")
    return list(sense([info, Samples.of(0, rate_hz, signal)]))


@pytest.mark.parametrize("rate_hz", [250, 1000])
@pytest.mark.parametrize(("mv", "width_s"), [(2, 2e-3), (-2, 1e-4), (-40, 5e-4), (700, 2e-3)])
@pytest.mark.parametrize(
    "form",
    [{}, {"tail_s": 0.004}, {"tail_s": 0.04}, {"corner_hz": 100}, {"delays_s": (0.06, 0.22)}],
    ids=["bare", "short overshoot", "long overshoot", "filtered", "dual chamber"],
)
def test_paced_beats_are_found_and_pulses_without_capture_are_asystole(rate_hz, mv, width_s, form):
    train = pulses(rate_hz, mv, width_s, **form)
    events = run(heart(rate_hz) + train, rate_hz)
    beats = [beat for beat in only(Beat, events) if beat.t > 1]
    assert [beat.t for beat in beats] == pytest.approx(BEATS_S[1:], abs=0.06)
    if np.abs(train).max() > 1:
        assert {(beat.label, beat.paced) for beat in beats} == {("other", True)}
    assert alarms(events) == {"asystole": [pytest.approx(BEATS_S[-1] + 4.5, abs=0.5)]}


@pytest.mark.parametrize("rate_hz", [125, 250, 1000])
@pytest.mark.parametrize("size", [1, 29])
def test_chunking_changes_no_paced_beat_beside_a_lead_that_starts_late(rate_hz, size):
    first = heart(rate_hz) + pulses(rate_hz, 8, 2e-3, tail_s=0.1)
    second = first * (np.arange(len(first)) > 5.3 * rate_hz)

    def beats(size):
        info = StreamInfo(0.0, "ecg", rate_hz=rate_hz, leads=("I", "II"))
        chunks = (
            Samples.of(at / rate_hz, rate_hz, first[at : at + size], second[at : at + size])
            for at in range(0, len(first), size)
        )
        return only(Beat, sense([info, *chunks]))

    whole = beats(len(first))
    assert any(beat.paced for beat in whole)
    assert beats(size) == whole


def test_when_huge_pulses_stop_with_the_heart_the_line_is_not_taken_for_a_fault():
    train = pulses(500, 700, 2e-3) * (np.arange(32 * 500) < 20 * 500)
    assert set(alarms(run(heart(500) + train, 500))) == {"asystole"}


@pytest.mark.parametrize("rate_hz", [128, 250, 1000])
def test_a_hearts_own_beats_are_not_paced(rate_hz):
    beats = only(Beat, sensed(patient(rate_hz=rate_hz, pvc_share=0.2)[0], rate_hz))
    assert len(beats) > 30
    assert not any(beat.paced for beat in beats)


@needs_data
def test_a_file_with_40_mv_pulses():
    events = play(DATA / "layouts" / "paced_then_standstill")
    beats = only(Beat, events)
    assert (len(beats), sum(beat.t > 20 for beat in beats)) == (25, 0)
    assert sum(beat.paced for beat in beats) >= 24
    assert alarms(events)["asystole"][0] <= 26


@needs_data
@pytest.mark.parametrize("channel", [None, "II"])
@pytest.mark.parametrize("start_s", [0, 72, 78])
def test_real_pulses_that_ring_are_not_beats_however_little_has_been_learnt(start_s, channel):
    events = play(DATA / "challenge-2015" / "a670s", start_s, channel=channel)
    assert [beat for beat in only(Beat, events) if 86 < beat.t < 89] == []

"""Several leads sensed together, and hearts that are faster than an adult's."""

import numpy as np
import pytest

from sources.events import Beat, Gap, Quality, Samples, StreamInfo
from sources.profiles import PROFILES
from sources.sensing import sense
from tests.sensing_support import RATE_HZ, alarms, hiss, only, patient, sensed_together
from tests.support import DATA, needs_data

T = np.arange(60 * RATE_HZ) / RATE_HZ
FAULTS = {
    "flat": lambda x: 0 * x,
    "invalid": lambda x: x + np.nan,
    "off": lambda x: hiss(60, 0.01),
    "noise": lambda x: x + hiss(60, 1.0),
    "hum": lambda x: 3 * np.sin(2 * np.pi * 50 * T),
    "tremor": lambda x: x + 1.5 * np.sin(2 * np.pi * 4.5 * T + 2 * np.sin(T)),
    "rails": lambda x: np.clip(40 * np.sin(7 * T + 3 * np.sin(2 * T)), -4, 4),
}


def spoilt(signal, fault):
    return np.where((T > 20) & (T < 50), FAULTS[fault](signal), signal)


def other_view(signal):
    """Smaller, inverted, and 12 ms later."""
    return -0.6 * np.roll(signal, 3) + hiss(len(signal) / RATE_HZ, 0.01, seed=1)


@pytest.mark.parametrize("bad", [0, 1])
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_lead_costs_no_beat_moves_none_and_raises_nothing(fault, bad):
    signal, truth, _ = patient(60)
    leads = [signal, other_view(signal)]
    leads[bad] = spoilt(leads[bad], fault)
    events = sensed_together(*leads)
    found = np.array([beat.t for beat in only(Beat, events)])
    assert found[found < 59.5] == pytest.approx(truth[truth < 59.5], abs=0.02)
    assert np.median(np.abs(found - truth[: len(found)])[(found > 22) & (found < 48)]) < 0.004
    assert (only(Gap, events), alarms(events)) == ([], {})


@pytest.mark.parametrize("fault", ["flat", "invalid", "off", "hum", "rails"])
@pytest.mark.parametrize(("rhythm", "kind"), [("vf", "vf"), ("pause", "asystole")])
def test_one_bad_lead_hides_no_alarm(rhythm, kind, fault):
    signal = np.concatenate((patient(30)[0], patient(30, rhythm=rhythm)[0]))
    assert 30 < alarms(sensed_together(spoilt(signal, fault), other_view(signal)))[kind][0] <= 40


def test_the_signal_is_poor_only_while_every_lead_is():
    signal = patient(60)[0]
    events = sensed_together(spoilt(signal, "invalid"), np.where(T > 40, np.nan, signal))
    assert [gap.t for gap in only(Gap, events)] == pytest.approx([40], abs=0.01)
    raised_s, cleared_s = alarms(events)["poor_signal"]
    assert 40 < raised_s < 42 < 50 < cleared_s < 54


@pytest.mark.parametrize("chunk", [7, 1000])
def test_chunking_changes_nothing(chunk):
    signal = patient(60, pvc_share=0.2)[0]
    leads = spoilt(signal, "noise"), other_view(signal), spoilt(signal, "invalid")
    whole, parts = (sensed_together(*leads, chunk=size) for size in (None, chunk))
    assert only(Beat | Quality, parts) == only(Beat | Quality, whole)


def test_a_pulse_channel_gives_no_beats():
    events = sensed_together(hiss(30, 0.01), pulse=patient(30)[0])
    assert only(Beat, events) == []


@pytest.mark.parametrize("profile", ["dog", "rabbit", "rat", "mouse"])
def test_an_animals_beats_and_vf_are_found_as_a_persons_are(profile):
    tempo = PROFILES[profile].tempo
    signal, truth, _ = patient(120, rate_hz=200)
    vf = patient(60, rate_hz=200, rhythm="vf")[0]
    info = StreamInfo(0.0, "ecg", rate_hz=200 * tempo, profile=profile)
    events = list(sense([info, Samples.of(0, 200 * tempo, np.concatenate((signal, vf)))]))
    found = np.array([beat.t * tempo for beat in only(Beat, events)])
    assert found[found < 119.5] == pytest.approx(truth[truth < 119.5], abs=0.01)
    raised = {kind: times[0] for kind, times in alarms(events).items()}
    assert 120 / tempo < min(raised.values()) <= raised["vf"] < 130 / tempo + 0.5


@needs_data
@pytest.mark.parametrize(
    ("record", "profile"),
    [("Dog_01", "dog"), ("Rabbit_02_part_2", "rabbit"), ("Mouse_24", "mouse")],
)
def test_real_animals_agree_with_their_annotations_and_raise_nothing(record, profile):
    import wfdb
    from wfdb.processing import compare_annotations

    from tests.sources.made_ecg import play

    events = play(DATA / "physiozoo" / record, profile=profile)
    truth = wfdb.rdann(str(DATA / "physiozoo" / record), "qrs").sample
    found = np.rint([beat.t * events[0].rate_hz for beat in only(Beat, events)]).astype(int)
    result = compare_annotations(truth, found, int(0.2 * np.median(np.diff(truth))))
    assert min(result.sensitivity, result.positive_predictivity) >= 0.99
    # The rabbit's amplifier is overloaded once.
    assert set(alarms(events)) <= ({"poor_signal"} if profile == "rabbit" else set())

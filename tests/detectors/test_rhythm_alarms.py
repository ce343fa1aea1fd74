"""The heart rate and the bedside alarms, on beats alone and on waveforms."""

import numpy as np
import pytest

from detectors import Alert, Reading
from detectors.rhythm.alarms import Rhythm
from sources.events import Beat, Gap, Lead, Samples, StreamInfo, Tick
from sources.profiles import PROFILES
from sources.sensing import sense
from sources.streams import tick_in_pauses
from tests.sensing_support import RATE_HZ, alarms, episode, hiss, only, patient, sensed, watch
from tests.support import DATA, needs_data

SINUS = [0.8] * 25


def beats(intervals, labels=None):
    """A stream without a waveform, whose first beat is at 0."""
    labels = labels or ["unknown"] * len(intervals)
    rest = zip(np.cumsum(intervals).tolist(), intervals, labels, strict=True)
    series = [Beat(t, interval, label=label) for t, interval, label in rest]
    return list(tick_in_pauses([StreamInfo(0.0), Beat(0.0), *series]))


def heart_rates(events):
    return [r for r in only(Reading, watch(events)) if r.name == "heart_rate"]


def test_the_heart_rate_is_unknown_then_known_then_stale():
    readings = heart_rates(beats([0.75] * 10 + [6.0]))
    assert (readings[0].value, readings[0].note) == (None, "warming up")
    assert {r.value for r in readings if 2 < r.t < 8} == {80}
    assert [(r.t, r.value) for r in readings if r.note == "no beats"] == [(12.0, None)]


def test_a_tissue_has_the_mean_rate_of_its_sites_and_no_alarms():
    activations = [Beat(k / 10, 0.1, 0) for k in range(1, 60)]
    activations += [Beat(k / 5, 0.2, 1) for k in range(1, 30)]
    ticks = [Tick(k / 2) for k in range(1, 40)]
    events = [StreamInfo(0.0, "tissue", sites=3), *sorted(activations + ticks, key=lambda e: e.t)]
    readings = heart_rates(events)
    assert readings[5].value == pytest.approx((600 + 300) / 2)
    assert readings[-1].value is None
    assert alarms(events) == {}


@pytest.mark.parametrize(
    ("middle", "settings", "expected"),
    [
        ([1.6] * 4, {}, {"bradycardia": 20 + 4 * 1.6}),
        ([1.6] * 3, {}, {}),
        ([1.45] * 20, {}, {}),
        ([1.45] * 20, {"bradycardia_bpm": 50}, {"bradycardia": 20 + 4 * 1.45}),
        ([0.42] * 16, {}, {"tachycardia": 20 + 16 * 0.42}),
        ([0.42] * 15, {}, {}),
        ([0.42] * 40, {"tachycardia_bpm": 150}, {}),
        ([3.9], {}, {}),
        ([7.2], {}, {"asystole": 24}),
        ([0.1 + 0.8, 4.05], {}, {"asystole": 24.95}),
        ([2.6], {"asystole_s": 2}, {"asystole": 22}),
    ],
)
def test_rate_limits_follow_their_definitions(middle, settings, expected):
    found = alarms(beats(SINUS + middle + SINUS), **settings)
    assert {kind: times[0] for kind, times in found.items()} == pytest.approx(expected, abs=0.51)
    assert all(len(times) == 2 for times in found.values())


@pytest.mark.parametrize(
    ("count", "interval_s", "is_vt"), [(5, 0.5, True), (4, 0.4, False), (20, 0.65, False)]
)
def test_vt_is_five_ventricular_beats_at_over_100(count, interval_s, is_vt):
    labels = ["normal"] * 25 + ["ventricular"] * count + ["normal"] * 25
    assert ("vt" in alarms(beats(SINUS + [interval_s] * count + SINUS, labels))) == is_vt


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        ([0.35] * 30, {"vt"}),
        (np.linspace(0.8, 0.35, 200).tolist() + [0.35] * 30, set()),
        ([0.33, 0.39, 0.45, 0.34, 0.38] * 20, set()),
        ([0.18, 0.26, 0.21, 0.3] * 8, {"vf"}),
    ],
    ids=["sudden and regular", "gradual", "irregular", "very fast"],
)
def test_unlabelled_intervals_show_vt_and_vf_as_they_do_to_an_icd(middle, expected):
    assert set(alarms(beats(SINUS + middle + SINUS))) == expected | {"tachycardia"}


@pytest.mark.parametrize("profile", [name for name, row in PROFILES.items() if row.is_patient])
def test_a_gradual_climb_past_the_vf_limit_is_not_vf_but_a_sudden_one_is(profile):
    info = StreamInfo(0.0, profile=profile)
    fastest_s, usual_s = 0.9 * 60 / Rhythm(info).interval_vf_bpm, 60 / info.subject.usual_bpm
    climb = np.geomspace(usual_s, fastest_s, 600).tolist() + [fastest_s] * 200

    def kinds(intervals):
        return set(alarms([info, *beats([usual_s] * 30 + intervals)[1:]]))

    assert not {"vf", "vt"} & kinds(climb)
    assert "vf" in kinds([fastest_s] * 30)
    assert "vf" in kinds(climb + [0.7 * fastest_s] * 30)


@pytest.mark.parametrize(
    ("middle", "label", "kind"),
    [
        ([3.4], "normal", "asystole"),
        ([1.7, 0.9, 1.7], "normal", "bradycardia"),
        ([0.46] * 12, "normal", "tachycardia"),
        ([0.5] * 4, "ventricular", "vt"),
    ],
)
def test_intensive_care_alarms_a_little_short_of_the_adult_limits(middle, label, kind):
    stream = beats(
        SINUS + middle + SINUS, ["normal"] * 25 + [label] * len(middle) + ["normal"] * 25
    )
    assert alarms(stream) == {}
    assert set(alarms([StreamInfo(0.0, profile="icu"), *stream[1:]])) == {kind}


def test_a_hole_in_a_beat_series_is_not_asystole():
    stream = [*beats(SINUS), Gap(20.0), Beat(7000.0), Beat(7000.8, 0.8)]
    assert alarms(tick_in_pauses(e for e in stream if not isinstance(e, Tick))) == {}


def with_hole(before, hole_s, after):
    resumes_s = len(before) / RATE_HZ + hole_s
    runs = Samples.of(0.0, RATE_HZ, before), Samples.of(resumes_s, RATE_HZ, after)
    return list(sense([StreamInfo(0.0, "ecg", rate_hz=RATE_HZ, unit="mV"), *runs]))


@pytest.mark.parametrize("hole_s", [5, 40])
def test_a_hole_in_a_waveform_is_not_asystole_wherever_in_a_beat_it_starts(hole_s):
    signal = patient(30)[0]
    for cut in range(20 * RATE_HZ, 21 * RATE_HZ, RATE_HZ // 10):
        assert alarms(with_hole(signal[:cut], hole_s, signal[22 * RATE_HZ :])) == {}


def test_a_heart_that_has_stopped_during_a_hole_is_asystole_4_s_after_it():
    signal = patient(21)[0]
    for cut in range(20 * RATE_HZ, 21 * RATE_HZ, RATE_HZ // 5):
        found = alarms(with_hole(signal[:cut], 40, hiss(12, 0.008)))
        assert found == {"asystole": [pytest.approx(cut / RATE_HZ + 44.8, abs=0.8)]}


def test_priorities():
    stream = beats(SINUS + [2.0] * 5 + [6.0] + [0.35] * 20 + [0.2] * 20)
    assert {alert.kind: alert.priority for alert in only(Alert, watch(stream))} == {
        **dict.fromkeys(("asystole", "vt", "vf"), "high"),
        **dict.fromkeys(("bradycardia", "tachycardia"), "medium"),
    }


@pytest.mark.parametrize(
    ("settings", "kind", "allowed"),
    [
        ({"rhythm": "vf"}, "vf", {"vt", "tachycardia"}),
        ({"rhythm": "vt", "vt_rate_bpm": 130}, "vt", set()),
        ({"rhythm": "vt", "vt_rate_bpm": 190}, "vt", {"tachycardia"}),
        ({"rhythm": "pause"}, "asystole", set()),
        ({"heart_rate_bpm": 34}, "bradycardia", set()),
        ({"heart_rate_bpm": 170}, "tachycardia", set()),
    ],
)
def test_an_episode_in_the_waveform_raises_one_alarm_within_10_s(settings, kind, allowed):
    found = alarms(sensed(episode(patient(30, **settings)[0])))
    assert set(found) - allowed == {kind}
    raised_s, cleared_s = found[kind]
    assert 20 < raised_s <= 30
    assert 49 < cleared_s < 58


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.clip(x, *np.percentile(x, [30, 70])),
        lambda x: np.where(x < np.percentile(x, 25), np.nan, x),
        lambda x: np.where(np.arange(len(x)) % 500 < 100, np.nan, x),
        lambda x: -0.3 * x,
    ],
    ids=["clipped", "invalid troughs", "dropouts", "fine and inverted"],
)
def test_spoilt_vf_is_still_vf(spoil):
    raised_s, cleared_s = alarms(sensed(episode(spoil(patient(30, rhythm="vf")[0]))))["vf"]
    assert 20 < raised_s <= 30
    assert cleared_s > 50


def test_there_is_no_heart_rate_during_vf():
    readings = heart_rates(sensed(episode(patient(30, rhythm="vf")[0])))
    assert [r for r in readings if r.t < 50][-1].note == "VF"
    assert not [r for r in readings if 27 < r.t < 50 and r.value]
    assert readings[-1].value == pytest.approx(70, abs=7)


@pytest.mark.parametrize("hum_mv", [2, 20])
def test_there_is_no_heart_rate_while_the_signal_is_poor(hum_mv):
    hum = hum_mv * np.sin(2 * np.pi * 50 * np.arange(30 * RATE_HZ) / RATE_HZ)
    events = sensed(episode(patient(30)[0] + hum))
    raised_s, cleared_s = alarms(events)["poor_signal"]
    readings = heart_rates(events)
    during = [(r.t, r.value, r.note) for r in readings if raised_s <= r.t < cleared_s]
    assert during == [(raised_s, None, "poor signal")]
    assert readings[-1].value == pytest.approx(70, abs=7)


def test_a_gradual_climb_in_the_waveform_is_only_tachycardia():
    signal = np.concatenate([patient(10, heart_rate_bpm=bpm)[0] for bpm in range(80, 221, 10)])
    assert set(alarms(sensed(signal))) == {"tachycardia"}


def test_an_amplifier_that_recovers_from_an_overload_is_not_asystole():
    recovery = 3 * np.exp(-np.arange(6 * RATE_HZ) / RATE_HZ / 1.5)
    assert "asystole" not in alarms(sensed(episode(recovery)))


def test_a_lead_that_is_off_raises_only_lead_off_and_blanks_the_rate():
    signal = episode(np.full(15 * RATE_HZ, np.nan))
    events = sensed(signal, others=[Lead(20.0, False), Lead(35.0, True)])
    assert alarms(events) == {"lead_off": [20, 35]}
    readings = heart_rates(events)
    assert [(r.value, r.note) for r in readings if 20 <= r.t < 35][-1] == (None, "lead off")
    assert readings[-1].value == pytest.approx(70, abs=7)


def recording(name):
    import wfdb

    record = wfdb.rdrecord(str(DATA / name), channels=[0])
    return sensed(record.p_signal[:, 0], record.fs)


@needs_data
def test_real_vf_raises_one_alarm_that_lasts():
    (raised_s,) = alarms(recording("cudb/cu01"))["vf"]
    assert 214.2 < raised_s < 220.2


@needs_data
@pytest.mark.parametrize("name", ["nstdb/118e_6", "nstdb/118e06", "mitdb/116", "mitdb/108"])
def test_real_noise_raises_no_high_priority_alarm(name):
    assert not {"vf", "vt", "asystole"} & set(alarms(recording(name)))

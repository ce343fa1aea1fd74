"""A stopped heart is shown as nothing else, and a pulse is evidence for or against an alarm."""

import numpy as np
import pytest

from detectors import Alert
from detectors.rhythm.recent import RecentSamples
from sources.events import Samples
from tests.sensing_support import (
    RATE_HZ,
    alarms,
    episode,
    hiss,
    only,
    patient,
    sensed_together,
    watch,
)
from tests.sources.made_ecg import play
from tests.support import DATA, needs_data

T = np.arange(20 * RATE_HZ) / RATE_HZ
REMAINS = {
    "nothing": 0 * T,
    "drift": 0.4 * np.sin(1.5 * T),
    "p waves": 0.1 * np.exp(-0.5 * ((T % 0.8 - 0.4) / 0.025) ** 2),
    "flutter": 0.04 * np.sin(2 * np.pi * 5 * T),
}


def pressure(beats_s, seconds):
    """Each beat's pulse rises for 0.1 s, starting 0.15 s after it, and then runs off."""
    since = np.maximum(np.arange(seconds * RATE_HZ)[:, None] / RATE_HZ - beats_s - 0.15, 0)
    return 50 + (60 * (1 - np.exp(-((since / 0.07) ** 2))) * np.exp(-since / 0.5)).sum(axis=1)


@pytest.mark.parametrize("remains", REMAINS)
def test_what_is_left_when_the_ventricles_stop_is_asystole(remains):
    signal = np.concatenate((patient(20)[0], REMAINS[remains] + hiss(20, 0.008)))
    assert alarms(sensed_together(signal)) == {"asystole": [pytest.approx(24, abs=1)]}


@pytest.mark.parametrize("shock_mv", [0, 6])
def test_asystole_ends_and_replaces_a_long_episode_of_vf(shock_mv):
    still = shock_mv * np.exp(-T / 0.8) * np.cos(T) + hiss(20, 0.008)
    found = alarms(
        sensed_together(np.concatenate((patient(20)[0], patient(60, rhythm="vf")[0], still)))
    )
    assert 80 < found["vf"][-1] <= found["asystole"][0] <= 88
    assert len(found["asystole"]) == 1


def test_vf_clears_within_5_s_of_a_return_to_sinus_rhythm():
    assert 80 < alarms(sensed_together(episode(patient(60, rhythm="vf")[0])))["vf"][-1] <= 85


def test_a_faint_line_with_no_heart_from_the_start_is_asystole():
    steps = 0.008 * np.round(hiss(30, 0.7))
    assert len(alarms(sensed_together(steps))["asystole"]) == 1


@pytest.mark.parametrize(
    ("middle", "kind"),
    [
        (lambda: hiss(20, 0.008), "asystole"),
        (lambda: patient(20, rhythm="vf")[0], "vf"),
        (lambda: patient(20, rhythm="vt", vt_rate_bpm=170)[0], "vt"),
    ],
    ids=["asystole", "vf", "vt"],
)
def test_a_pulse_that_goes_on_refutes_an_alarm_and_one_that_stops_or_is_noise_does_not(
    middle, kind
):
    signal, beats_s = episode(middle()), np.arange(0.3, 60, 0.85)

    def kinds(pulse):
        return set(alarms(sensed_together(signal, pulse=pulse)))

    refuted = alarms(sensed_together(signal, pulse=pressure(beats_s, 60)))
    # VT is raised before the pulse can tell, and is withdrawn.
    assert not {"asystole", "vf"} & set(refuted)
    assert max(refuted.get("vt", [0])) < 25
    assert kind in kinds(pressure(beats_s[(beats_s < 20) | (beats_s > 40)], 60))
    for useless in (hiss(60, 5), np.zeros(len(signal)), np.full(len(signal), np.nan)):
        assert kind in kinds(useless)


def test_a_silent_ecg_with_a_pulse_is_a_poor_signal():
    events = sensed_together(episode(hiss(20, 0.008)), pulse=pressure(np.arange(0.3, 60, 0.85), 60))
    raised, cleared = only(Alert, watch(events))
    assert (raised.kind, "the pulse goes on" in raised.reason) == ("poor_signal", True)
    assert 23 < raised.t < 25 < 40 < cleared.t < 43


def test_compressions_that_start_later_do_not_end_asystole():
    signal = np.concatenate((patient(20)[0], hiss(40, 0.008)))
    beats_s = np.concatenate((np.arange(0.3, 20, 0.85), np.arange(30, 60, 0.55)))
    assert len(alarms(sensed_together(signal, pulse=pressure(beats_s, 60)))["asystole"]) == 1


def test_a_pulse_that_stops_removes_the_doubt_about_a_restless_line():
    signal = episode(3 * np.exp(-T / 1.5) + hiss(20, 0.008))
    beats_s = np.arange(0.3, 20, 0.85)
    with_pulse = alarms(sensed_together(signal, pulse=pressure(beats_s, 60)))["asystole"][0]
    assert with_pulse < 25 < 28 < alarms(sensed_together(signal))["asystole"][0] <= 30


def test_recent_samples_average_a_ramp_to_its_middle_and_leave_holes_invalid():
    recent = RecentSamples(10, (0, 1))
    for start_s in (0.0, 0.5, 2.0):
        recent.add(Samples.of(start_s, 100, start_s + np.arange(50) / 100))
    means, not_sent = recent.averaged((0, 1), 0.1, 2.35, 4)
    assert np.isnan(not_sent).all()
    assert means[:3] == pytest.approx([0.225, 0.475, 0.725], abs=1e-3)
    assert np.isnan(means[4:7]).all()
    assert means[8] == pytest.approx(2.225, abs=1e-3)


def test_recent_samples_forget_old_blocks_and_those_of_another_rate():
    recent = RecentSamples(2, (0,))
    for second in range(6):
        recent.add(Samples.of(second, 100, np.full(100, second)))
    (means,) = recent.averaged((0,), -0.005, 6, 1)
    assert means == pytest.approx([np.nan, np.nan, np.nan, 3, 4, 5], nan_ok=True)
    recent.add(Samples.of(6, 50, np.full(50, 6)))
    assert recent.averaged((0,), 4.99, 7, 1)[0] == pytest.approx([np.nan, 6], nan_ok=True)


@needs_data
@pytest.mark.parametrize(("record", "start_s", "end_s"), [("423", 1360, 1370), ("430", 525, 538)])
def test_real_standstill_after_a_shock(record, start_s, end_s):
    found = alarms(play(DATA / "vfdb" / record))
    raised_s = next(t for t in found["asystole"][::2] if t > start_s)
    assert start_s < max(t for t in found["vf"] if t < end_s) <= raised_s < end_s


@needs_data
@pytest.mark.parametrize("profile", ["adult", "icu"])
@pytest.mark.parametrize("record", ["a142s", "a385l", "a670s"])
def test_real_standstill_with_ripples_a_faint_line_and_pacing_pulses(record, profile):
    times = alarms(play(DATA / "challenge-2015" / record, profile=profile))["asystole"]
    assert len(times) % 2 == 1

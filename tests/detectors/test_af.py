import numpy as np
import pytest

from detectors.af import AtrialFibrillation
from monitor.engine import drive
from monitor.plan import plan_stream
from sources.base import SourceOptions
from sources.events import Quality, StreamInfo
from tests.detectors.beat_streams import (
    alerts_of,
    fibrillation,
    lead_events,
    outputs_of,
    sinus,
    ticks,
)
from tests.sensing_support import RATE_HZ, alarms, hiss, patient, sensed
from tests.support import DATA, needs_data

CHAIN = [(AtrialFibrillation, {})]


def af_alerts(events):
    return alerts_of(outputs_of(CHAIN, events), "af")


def with_ectopy(intervals, premature):
    """Each premature beat is followed by a full compensatory pause."""
    intervals = intervals.copy()
    intervals[premature + 1] += 0.35 * intervals[premature]
    intervals[premature] *= 0.65
    return intervals


@pytest.mark.parametrize("mean_s", [0.42, 0.65, 1.0])
def test_an_episode_raises_one_alert_that_clears_after_it(mean_s):
    events = lead_events([*sinus(200), *fibrillation(600, mean_s=mean_s), *sinus(200)])
    raised, cleared = af_alerts(events)
    assert events[200].t < raised.t < events[260].t
    assert events[800].t < cleared.t < events[860].t


@pytest.mark.parametrize("period", [2, 3, 4])
def test_bigeminy_and_its_kin_are_not_af(period):
    assert not af_alerts(lead_events(with_ectopy(sinus(1000), np.arange(0, 998, period))))


def test_frequent_ectopy_at_random_is_not_af():
    premature = np.random.default_rng(0).integers(2, 10, 160).cumsum()
    assert not af_alerts(lead_events(with_ectopy(sinus(1200), premature)))


def test_strong_sinus_arrhythmia_is_not_af():
    intervals = sinus(1000, mean_s=1.0) * (1 + 0.15 * np.sin(1.2 * np.arange(1000)))
    assert not af_alerts(lead_events(intervals))


@pytest.mark.parametrize(
    "events",
    [
        [StreamInfo(0.0, kind="tissue"), *lead_events(fibrillation(300))],
        [Quality(0.0, "noise"), *lead_events(fibrillation(300))],
        lead_events(fibrillation(300), label="ventricular"),
        lead_events(fibrillation(300, mean_s=0.22)),
    ],
    ids=["tissue", "noise", "ventricular beats", "too fast to be conducted"],
)
def test_other_irregular_beats_are_not_af(events):
    assert not af_alerts(events)


def test_the_alert_clears_and_the_reading_blanks_when_beats_stop():
    beats = lead_events(fibrillation(100))
    *_, reading, cleared = outputs_of(CHAIN, beats + ticks(beats[-1].t, beats[-1].t + 15))
    assert (reading.name, reading.value) == ("irregularity", None)
    assert (cleared.state, cleared.reason) == ("cleared", "no readable beats")


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("rhythm", "has_af"), [("af", True), ("sinus", False), ("bigeminy", False)]
)
def test_a_short_strip_that_starts_with_a_jolt_is_decided(rhythm, has_af, sign):
    signal = patient(20, rhythm=rhythm)[0]
    jolt = 8 * np.exp(-np.arange(len(signal)) / RATE_HZ / 0.4)
    found = alarms(sensed(sign * signal + jolt), AtrialFibrillation)
    assert set(found) == ({"af"} if has_af else set())


@pytest.mark.parametrize("hz", [50, 60])
def test_mains_hum_without_a_heart_is_not_af(hz):
    t = np.arange(120 * RATE_HZ) / RATE_HZ
    hum = np.round(20 * np.sin(2 * np.pi * (hz + 0.1) * t) * (1 + 0.3 * np.sin(t)) + hiss(120, 1))
    assert set(alarms(sensed(hum), AtrialFibrillation)) == {"poor_signal"}


@needs_data
@pytest.mark.parametrize(("record", "has_af"), [("119", False), ("106", False), ("221", True)])
def test_real_bigeminy_is_told_from_real_af(record, has_af):
    source = plan_stream(str(DATA / "mitdb" / record), SourceOptions(beats="atr")).open()
    assert bool(alerts_of(drive(source, CHAIN), "af")) == has_af

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from detectors import Reading
from detectors.af import AtrialFibrillation
from detectors.indicators.benford import Benford
from detectors.indicators.entropy import Entropy
from detectors.indicators.lyapunov import Lyapunov
from detectors.indicators.skewness import Skewness
from detectors.transition import recipes
from detectors.transition.baseline import Baseline
from detectors.transition.detector import Transition
from detectors.transition.watch import Watch
from monitor.engine import drive
from monitor.plan import plan_stream
from sources.events import Quality
from tests.detectors.beat_streams import (
    alerts_of,
    fibrillation,
    lead_events,
    outputs_of,
    sinus,
    ticks,
    tissue_events,
)
from tests.support import DATA, needs_data

INDICATORS = ("skewness", "benford", "lyapunov", "entropy")


def transitions(events, **chosen):
    before = [(kind, {}) for kind in (Skewness, Benford, Lyapunov, Entropy, AtrialFibrillation)]
    return alerts_of(outputs_of([*before, (Transition, chosen)], events), "transition")


def logistic(count):
    x = [0.3]
    while len(x) < count:
        x.append(3.99 * x[-1] * (1 - x[-1]))
    return np.array(x)


@pytest.mark.parametrize(
    ("after", "within_beats", "words"),
    [
        (sinus(3000, mean_s=0.32), 12, r"the rate went from 7\d to 1\d\d a minute"),
        (sinus(3000, mean_s=1.9), 16, r"the interval went from [789]\d\d to 1\d\d\d ms"),
        (fibrillation(3000, mean_s=0.7), 48, r"irregularity went from 0\.\d\d to [01]\.\d\d"),
    ],
    ids=["tachycardia", "block", "AF"],
)
def test_a_sudden_change_gives_one_alert_that_clears(after, within_beats, words):
    events = lead_events([*sinus(1000), *after])
    raised, cleared = transitions(events)
    assert events[1000].t < raised.t <= events[1000 + within_beats].t
    assert re.search(words, raised.reason)
    assert re.search("skewness|Benford|Lyapunov|entropy|memory", raised.reason)
    assert cleared.state == "cleared" and cleared.t < raised.t + 90


def test_new_dynamics_at_the_same_rate_and_spread_are_found_by_the_indicators():
    before, chaos = sinus(1500), logistic(3000)
    after = before.mean() + before.std() * (chaos - chaos.mean()) / chaos.std()
    events = lead_events([*before, *after])
    raised, _ = transitions(events, rate=False, spread=False, irregularity=False)
    assert events[1500].t < raised.t < events[1900].t
    assert not transitions(events, **dict.fromkeys(INDICATORS, False))


@pytest.mark.parametrize(
    ("switch", "reading", "words"),
    [
        ("skewness", "skewness", "skewness"),
        ("benford", "benford_ks", "the distance from Benford's law"),
        ("lyapunov", "lyapunov", "the Lyapunov exponent"),
        ("entropy", "entropy_delta", "the entropy's scaling δ"),
        ("entropy", "entropy_pi", "the memory weight π"),
    ],
)
def test_each_indicator_can_raise_the_alert_alone_unless_it_is_off(switch, reading, words):
    def reasons(**chosen):
        detector = Transition(**chosen)
        for n, beat in enumerate(lead_events([0.8] * 1500)):
            detector.update(Reading(beat.t, reading, 0.1 if n < 1000 else 0.9))
            yield from (alert.reason for alert in detector.update(beat) if alert.state == "raised")

    assert list(reasons()) == [f"{words} went from 0.10 to 0.90"]
    assert not list(reasons(**{switch: False}))


def isolated_ectopy():
    intervals = sinus(6000)
    intervals[700::900] *= 0.6
    intervals[701::900] *= 1.4
    return intervals


@pytest.mark.parametrize(
    "intervals",
    [
        sinus(6000),
        np.random.default_rng(0).normal(0.8, 0.05, 6000),
        fibrillation(6000),
        isolated_ectopy(),
        [0.8] * 2000,
    ],
    ids=["sinus", "white noise", "AF throughout", "isolated ectopy", "paced"],
)
def test_a_steady_rhythm_gives_no_alert(intervals):
    assert not transitions(lead_events(intervals))


def test_the_allowance_does_not_wear_off_over_days():
    watch = Watch(recipes.SUDDEN._replace(terms=recipes.SUDDEN.terms[:1]), {"skewness"}, 5.0)
    values = np.random.default_rng(0).uniform(-1, 1, 60_000).tolist()
    assert not any(watch.step({"skewness": value}) for value in values)


def test_the_rate_after_a_long_gap_is_no_change():
    assert not transitions(lead_events(sinus(1000)) + lead_events(sinus(1500, 1, 0.45), 3600))


def test_false_beats_in_noise_are_no_change():
    before = lead_events(sinus(1000))
    noise = lead_events(fibrillation(100, mean_s=0.3), before[-1].t)
    bad, good = Quality(before[-1].t, "noise"), Quality(noise[-1].t, "good")
    assert not transitions([*before, bad, *noise, good, *lead_events(sinus(1000), noise[-1].t)])


def test_the_alert_clears_even_if_beats_stop():
    beats = lead_events([*sinus(300), *sinus(16, mean_s=0.3)])
    alerts = transitions(beats + ticks(beats[-1].t, beats[-1].t + 30))
    assert [alert.state for alert in alerts] == ["raised", "cleared"]


def test_tissue_alerts_once_when_a_steady_wave_breaks_up():
    rng = np.random.default_rng(0)
    sites = [[*rng.normal(0.3, 0.002, 100), *(0.1 + rng.gamma(2, 0.04, 600))] for _ in range(16)]
    raised, cleared = transitions(tissue_events(sites, end_s=110))
    assert 30 < raised.t < 33 and cleared.state == "cleared"


@given(st.lists(st.floats(-5, 5), min_size=12, max_size=60), st.sampled_from([None, 4, 9]))
def test_a_baseline_is_the_lagged_window_of_its_values(values, size):
    baseline = Baseline(size, lag=3, needed=4)
    for value in values:
        baseline.update(value)
    window = np.array(values[:-3][-(size or len(values)) :])
    expected = (7 - window.mean()) / np.hypot(window.std(ddof=1), 0.5)
    assert baseline.standardise(7, floor=0.5) == approx(expected)


def test_starting_the_detector_does_not_load_scipy_stats():
    code = "import sys, detectors.transition.detector as d; d.Transition(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "river.stats" in loaded and "scipy.stats" not in loaded


@needs_data
def test_a_real_ecg_has_all_four_indicators_and_alerts_at_the_onset_of_vf():
    plan, onset_s = plan_stream(str(DATA / "cudb" / "cu01")), 214.2
    outputs = list(drive(plan.open(), plan.detectors.chain(), duration_s=400))
    defined = {each.name for each in outputs if type(each) is Reading and each.value is not None}
    assert {"skewness", "benford_ks", "lyapunov", "entropy_delta", "entropy_pi"} <= defined
    raised, _ = alerts_of(outputs, "transition")
    assert onset_s < raised.t < onset_s + 10
    assert not alerts_of(outputs, "af")

import re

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
from detectors.regimes import break_up
from detectors.transition.baseline import Baseline
from detectors.transition.detector import Transition
from detectors.transition.drift import PageHinkley
from detectors.transition.rate import QUICKENING
from detectors.transition.watch import Watch
from monitor.engine import drive
from monitor.plan import plan_stream
from sources.events import Quality
from tests.detectors.beat_streams import (
    alerts_of,
    bigeminy,
    fibrillation,
    lead_events,
    outputs_of,
    sinus,
    ticks,
    tissue_events,
)
from tests.detectors.systems import logistic
from tests.support import DATA, needs_data

INDICATORS = ("skewness", "benford", "lyapunov", "entropy")


def transitions(events, **chosen):
    before = [(kind, {}) for kind in (Skewness, Benford, Lyapunov, Entropy, AtrialFibrillation)]
    return alerts_of(outputs_of([*before, (Transition, chosen)], events), "transition")


def changes(events, **chosen):
    raised = (alert for alert in transitions(events, **chosen) if alert.state == "raised")
    return [(alert.from_regime, alert.to_regime) for alert in raised]


@pytest.mark.parametrize(
    ("after", "within_beats", "to", "reason"),
    [
        (
            sinus(3000, mean_s=0.32),
            12,
            "steady",
            r"steady, a change of rate: from 7\d to 1\d\d a minute",
        ),
        (
            sinus(3000, mean_s=1.9),
            16,
            "steady",
            r"steady, a change of rate: from 7\d to 3\d a minute",
        ),
        (fibrillation(3000, mean_s=0.7), 48, "irregular", "steady to irregular: .* in no pattern"),
        (bigeminy(3000), 44, "alternans", "steady to alternans: .* by 5\\d% for 4\\d beats"),
    ],
    ids=["tachycardia", "block", "AF", "bigeminy"],
)
def test_a_sudden_change_gives_one_alert_that_says_what_changed(after, within_beats, to, reason):
    events = lead_events([*sinus(1000), *after])
    raised, cleared = transitions(events)
    assert events[1000].t < raised.t <= events[1000 + within_beats].t
    assert re.fullmatch(reason, raised.reason)
    assert (raised.from_regime, raised.to_regime) == ("steady", to)
    assert (cleared.state, cleared.to_regime) == ("cleared", to) and cleared.t < raised.t + 90


def test_a_rate_that_is_reached_slowly_is_a_change_too():
    intervals = sinus(4000) * np.interp(np.arange(4000), [2000, 2300], [1, 0.62])
    assert changes(lead_events(intervals)) == [("steady", "steady")]
    assert not changes(lead_events(intervals), rate=False)


def test_a_change_of_regime_replaces_an_alert_that_is_still_active():
    events = lead_events([*sinus(300), *sinus(20, mean_s=0.36), *0.45 * bigeminy(300)])
    rate, replaced, regime, _ = transitions(events, hold_s=60)
    assert (rate.to_regime, regime.to_regime) == ("steady", "alternans")
    assert (replaced.state, replaced.t) == ("cleared", regime.t) and regime.t < rate.t + 60


def test_chaos_at_the_same_rate_and_spread_is_a_change():
    before, chaos = sinus(1500), logistic(3000)
    after = before.mean() + before.std() * (chaos - chaos.mean()) / chaos.std()
    events = lead_events([*before, *after])
    raised, _ = transitions(events)
    assert events[1500].t < raised.t < events[1600].t
    assert raised.reason.startswith("steady to chaotic: ")
    assert float(raised.reason.split()[-1]) == approx(np.log(2), abs=0.2)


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
    watch = Watch(QUICKENING._replace(floor=1.0, allowance=4, threshold=4), 1.0)
    intervals = np.random.default_rng(0).uniform(0.7, 0.9, 60_000).tolist()
    assert not any(map(watch.step, intervals))


def test_the_rate_after_a_long_gap_is_no_change():
    assert not transitions(lead_events(sinus(1000)) + lead_events(sinus(1500, 1, 0.45), 3600))


def test_false_beats_in_noise_are_no_change():
    before = lead_events(sinus(1000))
    noise = lead_events(fibrillation(100, mean_s=0.3), before[-1].t)
    bad, good = Quality(before[-1].t, "noise"), Quality(noise[-1].t, "good")
    assert not transitions([*before, bad, *noise, good, *lead_events(sinus(1000), noise[-1].t)])


def test_beats_that_stop_are_silent_and_the_alert_still_clears():
    beats = lead_events(sinus(300))
    raised, cleared = transitions(beats + ticks(beats[-1].t, beats[-1].t + 30))
    assert raised.reason == "steady to silent: no beat for 4 s"
    assert cleared.state == "cleared"


def test_tissue_says_rate_then_break_up_then_silence():
    rng = np.random.default_rng(0)
    steady = np.interp(np.arange(200), [80, 100], [0.3, 0.24])
    sites = [[*rng.normal(steady, 0.003), *(0.1 + rng.gamma(2, 0.04, 100))] for _ in range(16)]
    alerts = [each for each in transitions(tissue_events(sites, 90)) if each.state == "raised"]
    assert [each.to_regime for each in alerts] == ["steady", "chaotic", "silent"]
    assert steady.sum() < alerts[1].t < steady.sum() + 8
    assert re.match(
        r"steady to chaotic: the Lyapunov exponent rose from 0.0\d to", alerts[1].reason
    )


@pytest.mark.parametrize("switch", INDICATORS)
def test_an_indicator_that_is_off_has_no_part_in_a_break_up(switch):
    rows = 0.1 + np.random.default_rng(0).gamma(2, 0.04, (16, 20))
    values, used = break_up.measure(rows, 0.7 * rows), {*INDICATORS, "spread"}
    assert break_up.contributions(values, used).keys() - break_up.contributions(
        values, used - {switch}
    ).keys() == {switch}


@given(st.lists(st.floats(-5, 5), min_size=12, max_size=60), st.sampled_from([None, 4, 9]))
def test_a_baseline_is_the_lagged_window_of_its_values(values, size):
    baseline = Baseline(size, lag=3, needed=4)
    for value in values:
        baseline.update(value)
    window = np.array(values[:-3][-(size or len(values)) :])
    expected = (7 - window.mean()) / np.hypot(window.std(ddof=1), 0.5)
    assert baseline.standardise(7, floor=0.5) == approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_the_page_hinkley_test_agrees_with_rivers(seed):
    drift = pytest.importorskip("river.drift")
    own, rivers = PageHinkley(0.5, 6.0, zeros=20), drift.PageHinkley(1, 0.5, 6.0, 1.0, "up")
    for _ in range(20):
        rivers.update(0.0)
    for value in np.random.default_rng(seed).normal(np.linspace(0, 4, 300)).tolist():
        rivers.update(value)
        assert own.update(value) == rivers.drift_detected
        if rivers.drift_detected:
            return
    pytest.fail("the rise was not found")


@needs_data
def test_a_real_ecg_has_all_four_indicators_and_alerts_at_the_onset_of_vf():
    plan, onset_s = plan_stream(str(DATA / "cudb" / "cu01")), 214.2
    outputs = list(drive(plan.open(), plan.detectors.chain(), duration_s=400))
    defined = {each.name for each in outputs if type(each) is Reading and each.value is not None}
    assert {"skewness", "benford_ks", "lyapunov", "entropy_delta", "entropy_pi"} <= defined
    raised = [each for each in alerts_of(outputs, "transition") if each.state == "raised"]
    assert all(onset_s < each.t < onset_s + 10 for each in raised)
    assert raised[-1].to_regime == "irregular"
    assert not alerts_of(outputs, "af")

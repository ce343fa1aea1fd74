import re

import numpy as np
import pytest
from pytest import approx

from detectors import Reading
from detectors.regimes import measures
from detectors.regimes.warning import EarlyWarning
from detectors.transition.detector import Transition
from monitor import watch
from sources import SourceOptions
from sources.events import Beat, StreamInfo
from tests.detectors.beat_streams import alerts_of, bigeminy, lead_events, outputs_of, sinus, ticks
from tests.detectors.systems import RAMPED_MAPS, ramped_map
from tests.support import DATA, needs_data

CHAIN = [(Transition, {}), (EarlyWarning, {})]


def warnings(intervals, profile="culture", resolution_s=0.0):
    info = StreamInfo(0.0, profile=profile, resolution_s=resolution_s)
    return alerts_of(outputs_of(CHAIN, [info, *lead_events(intervals)]), "early_warning")


def linear_map(slopes, seed=0):
    x, kicks = [0.0], np.random.default_rng(seed).normal(0, 0.008, len(slopes))
    for slope, kick in zip(slopes, kicks, strict=True):
        x.append(slope * x[-1] + kick)
    return 1 + np.array(x)


@pytest.mark.parametrize("name", RAMPED_MAPS)
def test_maps_that_it_was_not_fitted_to_are_warned_of_before_they_double(name):
    leads = []
    for seed in range(10):
        intervals, onset = ramped_map(name, seed, doubles=True)
        first = next(iter(warnings(intervals)), None)
        leads.append(onset - np.searchsorted(intervals.cumsum(), first.t) if first else 0)
    assert sum(lead >= 10 for lead in leads) >= 8


def test_it_gives_its_evidence_and_clears_when_the_rhythm_recovers():
    intervals = linear_map(np.interp(np.arange(900), [200, 400, 460, 500], [0, -0.93, -0.93, 0]))
    raised, cleared = warnings(intervals)
    assert raised.priority == "low" and 250 < raised.t < 460
    lag_1, now, usual = map(float, re.findall(r"-?\d+\.\d+", raised.reason))
    assert lag_1 < -0.5 and now > 1.3 * usual
    assert cleared.reason == "the rhythm is stable again" and 460 < cleared.t < 600


def test_a_rhythm_that_keeps_recovering_is_warned_of_less():
    spell = linear_map(np.interp(np.arange(600), [300, 340, 400, 410], [0, -0.95, -0.95, 0]))
    alerts = warnings(np.tile(spell, 3))
    times = [each.t % spell.sum() for each in alerts if each.state == "raised"]
    assert len(times) == 3 and times[0] + 6 < times[1] < times[2] - 14


def test_it_gives_way_to_the_change_that_it_warned_of():
    intervals, _ = ramped_map("logistic", 0, doubles=True)
    assert warnings([*intervals, *bigeminy(60) / 0.8])[-1].reason == "the rhythm is now alternans"


def ectopy():
    intervals = sinus(2000)
    for start in range(300, 2000, 300):
        intervals[start : start + 34] = bigeminy(34)
    return intervals


@pytest.mark.parametrize(
    ("intervals", "profile", "resolution_s"),
    [
        (sinus(3000), "culture", 0),
        (linear_map(np.full(1500, -0.3)), "culture", 0),
        (linear_map(np.zeros(1500)) * np.linspace(1.2, 0.5, 1501), "culture", 0),
        (1 + (linear_map(np.zeros(1500)) - 1) * np.linspace(0.5, 2, 1501), "culture", 0),
        ([0.66] * 300 + [0.66, 0.67] * 100, "culture", 0.01),
        (ectopy(), "adult", 0),
    ],
    ids=["sinus", "constant slope", "rate", "more noise", "coarse clock", "runs of bigeminy"],
)
def test_these_are_no_loss_of_stability(intervals, profile, resolution_s):
    assert not warnings(intervals, profile, resolution_s)


def paced(cycles, time_constant_s=0.1):
    """Four sites on the restitution curve APD = 0.25 − 0.3·exp(−rest/τ)."""
    events, apd = [], 0.2
    for beat in lead_events(cycles):
        apd = 0.25 - 0.3 * np.exp(-(beat.interval - apd) / time_constant_s)
        events += [Beat(beat.t, beat.interval, site, apd) for site in range(4)]
    events = sorted(events + ticks(0, events[-1].t), key=lambda event: event.t)
    return outputs_of(CHAIN, [StreamInfo(0.0, "tissue", sites=4), *events])


def test_on_tissue_it_measures_the_slope_of_restitution():
    # The slope is 3·exp(−rest/τ): 1 at a rest of 0.11 s, where the APD is 0.15 s.
    cycles = np.linspace(0.5, 0.265, 250)
    outputs = paced(cycles)
    slopes = [
        r for r in outputs if type(r) is Reading and r.name == "restitution_slope" and r.value
    ]
    rest_s = 0.1 * np.log(3 / slopes[-1].value)
    assert rest_s + 0.25 - 0.1 * slopes[-1].value == approx(cycles[-8], abs=0.003)
    (raised,) = alerts_of(outputs, "early_warning")
    assert "the restitution slope rose from 0.2" in raised.reason
    assert not alerts_of(paced(np.linspace(0.5, 0.36, 250)), "early_warning")


def test_detrending_removes_a_line_and_keeps_alternation():
    beats = np.arange(40.0)
    assert measures.without_drift(beats + (-1) ** beats, 4)[4:-4] == approx((-1) ** beats[4:-4])
    wave = np.sin(beats)
    line = np.polyval(np.polyfit(beats, wave, 1), beats)
    assert measures.without_lines(wave[None])[0] == approx(wave - line)
    assert measures.typical_step(wave + 3) == approx(
        np.median(abs(np.diff(wave))) / (wave + 3).mean()
    )


@needs_data
def test_a_real_culture_is_warned_of_and_named():
    path, onset = DATA / "chick" / "doubling_23.txt", 324
    items = list(watch(path, SourceOptions(profile="culture")))
    times = np.loadtxt(path).cumsum()
    (warned, _), (named, _) = (alerts_of(items, kind) for kind in ("early_warning", "transition"))
    assert times[100] < warned.t < times[onset - 10]
    assert named.to_regime == "alternans" and times[onset - 40] < named.t < times[onset + 40]

"""The `regime` reading on series whose dynamics are known."""

import numpy as np
import pytest
from msgspec.structs import replace

from detectors import Reading
from detectors.af import AtrialFibrillation
from detectors.transition.detector import Transition
from monitor import watch
from sources.events import REGIMES, Beat, Gap, Lead, Quality, StreamInfo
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
from tests.detectors.systems import henon, logistic

BEATS = np.arange(400)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(BEATS))


def names(outputs):
    """The regimes in order, with None for each stretch that is unknown."""
    readings = [each for each in outputs if type(each) is Reading and each.name == "regime"]
    assert all(r.value is None or REGIMES[int(r.value)] == r.note for r in readings)
    found = [None if each.value is None else each.note for each in readings]
    return [name for index, name in enumerate(found) if not index or name != found[index - 1]]


def run(events, **settings):
    return outputs_of([(AtrialFibrillation, {}), (Transition, settings)], events)


@pytest.mark.parametrize("profile", ["adult", "culture"])
@pytest.mark.parametrize(
    ("intervals", "regime"),
    [
        (sinus(400), "steady"),
        (np.full(400, 0.8), "steady"),
        (0.9 - 0.0003 * BEATS + noise(0.005), "steady"),
        (bigeminy(400), "alternans"),
        (0.8 + 0.025 * (-1) ** BEATS + noise(0.004), "alternans"),
        (0.6 + 0.4 * logistic(400, r=3.5) + noise(0.002), "alternans"),
        (0.8 + 0.06 * np.sin(BEATS / 5**0.5) + noise(0.004), "quasiperiodic"),
        (0.6 + 0.4 * logistic(400) + noise(0.002), "chaotic"),
        (0.8 + 0.15 * henon(400), "chaotic"),
        (np.random.default_rng(0).permutation(0.6 + 0.4 * logistic(400)), "irregular"),
        (fibrillation(400), "irregular"),
    ],
    ids=[
        *("sinus", "paced", "drift", "bigeminy", "slight alternans", "period 4", "second period"),
        *("logistic", "Hénon", "shuffled logistic", "AF"),
    ],
)
def test_one_lead_gets_one_name_and_no_transition(intervals, regime, profile):
    outputs = run([StreamInfo(0.0, profile=profile), *lead_events(intervals)])
    assert names(outputs) == [None, regime]
    assert not alerts_of(outputs, "transition")


@pytest.mark.parametrize("gaps", [[3], [3, 3, 4, 3, 5, 3, 3, 3], [45]], ids=str)
def test_ectopic_beats_are_neither_chaos_nor_a_second_period(gaps):
    intervals = 0.8 + noise(0.004)
    early = np.cumsum(np.resize(gaps, 400))
    early = early[early < 399]
    intervals[early], intervals[early + 1] = 0.5, 1.1
    assert names(run(lead_events(intervals))) == [None, "steady"]


def test_a_brief_lapse_does_not_end_alternans_and_a_long_one_does():
    brief = [*bigeminy(100), *sinus(12), *bigeminy(100)]
    assert names(run(lead_events(brief))) == [None, "alternans"]
    assert names(run(lead_events([*brief, *sinus(100)]))) == [None, "alternans", "steady"]


def test_one_escape_beat_does_not_end_a_silence():
    before = lead_events(sinus(100))
    end_s = before[-1].t
    pause = [*ticks(end_s, end_s + 9), Beat(end_s + 9.1, 9.1), *ticks(end_s + 9.1, end_s + 20)]
    assert names(run(before + pause)) == [None, "steady", "silent"]
    after = lead_events([11, *sinus(8)], end_s + 9.1)
    assert names(run(before + pause + after)) == [None, "steady", "silent", "steady"]


@pytest.mark.parametrize(
    ("fault", "repair"),
    [
        (lambda t: Gap(t, "a hole"), lambda t: Beat(t)),
        (lambda t: Lead(t, False), lambda t: Lead(t, True)),
        (lambda t: Quality(t, "flat"), lambda t: Quality(t, "good")),
    ],
    ids=["gap", "lead off", "flat line"],
)
def test_missing_data_is_unknown_and_not_silent(fault, repair):
    before = lead_events(sinus(100))
    t = before[-1].t
    events = [*before, fault(t), *ticks(t, t + 30), repair(t + 30), *lead_events(sinus(9), t + 30)]
    outputs = run(events)
    assert names(outputs) == [None, "steady", None, "steady"]
    assert not alerts_of(outputs, "transition")


def test_on_an_ecg_silence_is_asystole():
    items = list(watch("arrhythmias"))
    asystole = [each.t for each in alerts_of(items, "asystole") if each.state == "raised"]
    silent = [
        a.t
        for a in alerts_of(items, "transition")
        if (a.state, a.to_regime) == ("raised", "silent")
    ]
    assert asystole and silent == asystole


def sheet(of_site, end_s=40):
    return tissue_events([of_site(site) for site in range(16)], end_s)


def broken(site):
    return 0.1 + np.random.default_rng(site).gamma(2, 0.04, 400)


@pytest.mark.parametrize(
    ("of_site", "regime"),
    [
        (lambda site: 0.25 + noise(0.004, site), "steady"),
        (lambda site: 0.3 - 0.0006 * BEATS + noise(0.003, site), "steady"),
        (lambda site: (0.2 if site < 10 else 0.4) + noise(0.002, site), "steady"),
        (lambda site: 0.25 + 0.02 * (-1) ** (BEATS + site // 8), "alternans"),
        (lambda site: 0.13 * (1 + 0.15 * np.sin(0.7 * BEATS + site)), "quasiperiodic"),
        (broken, "chaotic"),
    ],
    ids=["spiral", "ramp", "a part in 2:1 block", "discordant", "meander", "break-up"],
)
def test_tissue_gets_one_name(of_site, regime):
    assert names(run(sheet(of_site))) == [None, regime]


def test_apds_alone_can_alternate():
    def alternate(event):
        swing = 0.004 * (-1) ** round(event.t / 0.25) * (event.t > 20)
        return replace(event, apd=0.15 + swing) if type(event) is Beat else event

    events = map(alternate, sheet(lambda site: np.full(400, 0.25)))
    assert names(run(events)) == [None, "steady", "alternans"]


@pytest.mark.parametrize("apd", [lambda rng: None, lambda rng: rng.uniform(0.05, 0.1)])
def test_tissue_is_chaotic_only_if_its_apds_follow_a_rule(apd):
    rng = np.random.default_rng(0)
    events = [replace(e, apd=apd(rng)) if type(e) is Beat else e for e in sheet(broken)]
    assert names(run(events)) == [None, "irregular"]


def test_a_block_under_pacing_is_no_break_up():
    def of_site(site):
        return np.where(100 + site > BEATS, 0.18, 0.36)

    assert names(run(sheet(of_site))) == [None, "steady"]

"""The tissue as a stream: its events, timeline, stimuli and refusals."""

import numpy as np
import pytest

from sources import SourceError, SourceOptions, open_source
from sources.events import Beat, Frame, Note, ParameterChange, Samples, Therapy, Tick
from sources.scenario import find_scenario, load_scenario, scenario_names
from sources.tissue.frames import find_tips
from sources.tissue.plan import make_plan
from sources.tissue.probes import Activations
from sources.tissue.simulation import Simulation
from tests.sources.plain_tissue import of_type, small_scenario, small_source

PACED = {"start": "rest", "size": 48, "pacing": [{"box": [0, 0, 0.1, 1], "cycle_s": 0.6}]}
ANCHORED = {"start": "pinwheel", "obstacles": [{"centre": [0.5, 0.5], "radius_cm": 2.0}]}
RAMP = [{"at_s": 0.2, "over_s": 1.0, "set": {"tau_r": 30}}]


def commanded(source, *commands):
    events = source.events()
    info = next(events)
    for command in commands:
        source.command(command)
    return [info, *events]


def test_the_demo_opens_on_one_spiral_and_keeps_the_stream_contract():
    source = open_source("demo", SourceOptions(parameters={"duration_s": "1"}))
    info, *events = source.events()
    assert (info.kind, info.sites, info.end_s, info.treatable) == ("tissue", 64, 1, True)
    assert next(iter(info.parameters)) == "tau_d"
    frames = of_type(events, Frame)
    assert [frame.t for frame in frames] == pytest.approx(np.arange(21) * 0.05)
    assert {(frame.width, frame.height, len(frame.tips)) for frame in frames} == {(128, 128, 1)}
    assert [tick.t for tick in of_type(events, Tick)] == [0.5, 1.0]
    times = [event.known_at for event in events if type(event) is not Samples]
    assert times == sorted(times)
    assert sum(len(chunk.values) for chunk in of_type(events, Samples)) == info.rate_hz
    assert {beat.site for beat in of_type(events, Beat)} == set(range(64))


def test_runs_repeat_exactly_and_seeds_differ():
    source = small_source(0.5)
    first = list(source.events())
    assert list(source.events()) == first
    assert list(small_source(0.5, seed=1).events()) != first
    assert of_type(source.events(0.25), Frame) == of_type(first, Frame)[5:]


@pytest.mark.parametrize("start", ["broken-wave", "s1-s2", "pinwheel"])
def test_each_start_puts_a_tip_at_the_core(start):
    frame = of_type(small_source(0.05, start=start, core=[0.4, 0.6]).events(), Frame)[1]
    assert len(frame.tips) == 1
    assert frame.tips[0] == pytest.approx((0.4, 0.6), abs=0.15)


def test_tips_are_found_where_the_phase_winds():
    y, x = np.mgrid[:60, :80] + 0.5
    z = x + 1j * y
    field = (z - (20.2 + 30.1j)) * np.conj(z - (60.1 + 10.2j))
    muscle = np.ones(z.shape, bool)
    assert sorted(find_tips(field.real, field.imag, 0, muscle, 5)) == [(20, 30), (60, 10)]
    assert find_tips(field.real, field.imag, 0, muscle, 50) == []


def test_crossings_are_timed_between_steps_and_across_calls():
    wave = np.sin(2 * np.pi * np.arange(400) / 100.3)[:, None].astype(np.float32)
    activations = Activations(0.5, 1.0, wave[0])
    beats = activations.beats(0, wave[1:109]) + activations.beats(108, wave[109:])
    assert [beat.t for beat in beats] == pytest.approx((np.arange(4) + 1 / 12) * 0.1003, abs=1e-5)
    assert [beat.apd for beat in beats] == pytest.approx([0.1003 / 3] * 4, abs=2e-5)
    assert [beat.interval for beat in beats[1:]] == pytest.approx([0.1003] * 3, abs=1e-5)
    assert beats[0].interval is None
    assert beats[0].known_at == pytest.approx(beats[0].t + beats[0].apd)


def test_a_ramp_is_linear_and_changes_the_tissue():
    info, *events = small_source(1.5, RAMP, **PACED).events()
    assert next(iter(info.parameters.items())) == ("tau_r", 34)
    changes = of_type(events, ParameterChange)
    assert [c.value for c in changes] == pytest.approx([34 - 4 * (c.t - 0.2) for c in changes])
    assert (len(changes), changes[-1].t) == (5, 1.2)
    steady = of_type(small_source(1.5, **PACED).events(), Beat)
    assert of_type(events, Beat)[-1].apd < steady[-1].apd - 0.01


def test_watching_every_sample_changes_no_event():
    """Unwatched, the sheet takes many samples in a call, up to the next change."""
    runs = []
    for watch in (None, lambda voltage: None):
        simulation = Simulation(make_plan(small_scenario(1.4, [RAMP[0] | {"at_s": 0.2131}]), {}))
        simulation.command(ParameterChange(0.6207, "tau_d", 0.38))
        simulation.command(Therapy(1.1113, "shock"))
        runs.append(list(simulation.events(watch)))
    assert len(of_type(runs[0], Therapy)) == 1
    assert runs[0] == runs[1]


def test_set_pins_a_ramped_key():
    info, *events = small_source(0.5, RAMP, {"tau_r": "33", "size": "32"}, **PACED).events()
    assert (info.parameters["tau_r"], of_type(events, Frame)[0].width) == (33, 32)
    assert not of_type(events, ParameterChange)


def test_a_live_change_acts_like_a_step_in_the_timeline_and_ends_a_ramp():
    change = ParameterChange(0.1235, "tau_r", 31.0)
    live = commanded(small_source(0.5, **PACED), change)
    scripted = small_source(0.5, [{"at_s": 0.1235, "set": {"tau_r": 31}}], **PACED)
    assert live[1:] == list(scripted.events())[1:]
    assert change in live
    late = ParameterChange(0.4, "tau_r", 31.0)
    assert of_type(commanded(small_source(1, RAMP, **PACED), late), ParameterChange)[-1] == late


@pytest.mark.parametrize(("key", "value"), [("tau_x", 1), ("tau_d", -1), ("tau_d", 0.01)])
def test_a_bad_live_change_is_a_note_and_changes_nothing(key, value):
    events = commanded(small_source(0.2, **PACED), ParameterChange(0.1, key, value))
    (note,) = of_type(events, Note)
    events.remove(note)
    assert events == list(small_source(0.2, **PACED).events())


def test_therapy_acts_at_its_time_however_early_it_is_sent_or_at_once_if_late():
    shock = Therapy(0.31325, "shock")
    early = commanded(small_source(0.6), shock)
    assert of_type(early, Therapy) == [shock]
    for sent_at, expected in ((0.3, shock), (0.4, Therapy(0.4, "shock"))):
        source, events = small_source(0.6), []
        for event in source.events():
            events.append(event)
            if type(event) is Frame and event.t == sent_at:
                source.command(shock)
        assert of_type(events, Therapy) == [expected]
        assert (events == early) == (expected == shock)


@pytest.mark.parametrize(("strength", "survives"), [(1.0, False), (0.02, True)])
def test_only_a_strong_enough_shock_ends_reentry(strength, survives):
    events = commanded(small_source(2.5, **ANCHORED), Therapy(1.0, "shock", strength))
    assert any(beat.t > 1.6 for beat in of_type(events, Beat)) == survives


def test_a_burst_captures_resting_tissue_once_a_pulse():
    burst = Therapy(0.1, "atp", pulses=3, cycle_s=0.6)
    events = commanded(small_source(2.6, start="rest", size=48), burst)
    intervals = [beat.interval for beat in of_type(events, Beat) if beat.site == 0]
    assert intervals == pytest.approx([None, 0.6, 0.6], abs=0.005)


def test_an_obstacle_is_drawn_has_no_probe_and_anchors_a_regular_tachycardia():
    info, *events = small_source(4, **ANCHORED).events()
    pixels = np.frombuffer(of_type(events, Frame)[-1].data, np.uint8)
    assert (pixels == 255).sum() == pytest.approx(np.pi * (2.0 / 0.08) ** 2, rel=0.02)
    assert info.sites == 8
    assert np.ptp([beat.interval for beat in of_type(events, Beat)[-8:]]) < 0.02


@pytest.mark.parametrize(("inhibited", "expected"), [(False, 0.5), (True, 1.5)])
def test_demand_pacing_waits_a_whole_cycle_after_a_sensed_wave(inhibited, expected):
    demand = {"centre": [0.1, 0.1], "cycle_s": 1.5, "inhibited": inhibited}
    intruder = {"box": [0, 0, 1, 1], "at_s": 1.0, "pulses": 1}
    events = small_source(3, start="rest", size=32, pacing=[demand, intruder]).events()
    intervals = [beat.interval for beat in of_type(events, Beat) if beat.site == 0]
    assert intervals == pytest.approx([None, 1.0, expected], abs=0.01)


def test_a_self_timed_s2_makes_a_spiral():
    s1 = {"box": [0, 0, 0.05, 1], "pulses": 1}
    s2 = {"box": [0, 0.5, 1, 1], "pulses": 1, "after_wave_at": [0.5, 0.5]}
    for pacing, most_tips in (([s1], 0), ([s1, s2], 1)):
        frames = of_type(small_source(0.5, start="rest", pacing=pacing).events(), Frame)
        assert max(len(frame.tips) for frame in frames) == most_tips


def test_the_pseudo_ecg_is_sensed_like_a_patients():
    info, *events = small_source(8, beats="ecg", **PACED).events()
    assert (info.kind, info.sites) == ("ecg", 1)
    intervals = [beat.interval for beat in of_type(events, Beat) if beat.t > 3]
    assert intervals == pytest.approx([0.6] * 8, abs=0.005)
    assert len(of_type(events, Frame)) == 161


def test_an_approaching_front_reads_positive_and_a_receding_one_negative():
    events = list(small_source(0.4, ecg_at=[0.5, 0.5], **PACED).events())
    ecg = np.concatenate([chunk.values for chunk in of_type(events, Samples)])
    arrival = next(beat.t for beat in of_type(events, Beat) if beat.site == 4)
    front = ecg[: round(500 * (arrival + 0.03))]
    assert front.argmax() / 500 < arrival < front.argmin() / 500


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"dt_ms": "0.5"}, "dt_ms = 0.5 is unstable: Fenton-Karma"),
        ({"dx_cm": "0.01"}, "unstable: diffusion"),
        ({"size": "50000"}, "GiB"),
        ({"size": "0"}, "size"),
        ({"tau_dd": "1"}, "did you mean 'tau_d'"),
        ({"sead": "1"}, "did you mean 'seed'"),
        ({"tau_d": "fast"}, "should be a number"),
        ({"tau_d": "nan"}, "finite"),
        ({"tau_r": "0"}, "above 0"),
        ({"duration_s": "-1"}, "duration_s"),
        ({"model": "luo-rudi"}, "did you mean 'luo-rudy'"),
        ({"parameter_set": "7"}, "use 1, 2, 3, 4"),
        ({"tau_d": "50"}, "does not conduct"),
        ({"obstacles": [{"box": [0, 0, 1, 1]}]}, "every probe"),
        ({"pacing": [{"cycle_s": 1}]}, "centre"),
    ],
)
def test_bad_settings_get_one_line(overrides, message):
    with pytest.raises(SourceError, match=message) as caught:
        list(small_source(0.1, overrides=overrides).events())
    assert "\n" not in str(caught.value)


def test_a_ramp_into_instability_is_refused_up_front():
    with pytest.raises(SourceError, match="unstable"):
        small_source(timeline=[{"at_s": 50, "over_s": 5, "set": {"tau_d": 0.1}}])


def test_a_blow_up_is_a_clear_error():
    wild = {"model": "luo-rudy", "parameter_set": "original", "parameters": {"g_k": 1e6}}
    with pytest.raises(SourceError, match="blew up"):
        list(small_source(0.2, dt_ms=0.05, **wild | PACED | {"stencil": 5}).events())


def test_built_in_tissue_scenarios_are_valid_and_end():
    scenarios = [load_scenario(find_scenario(name)) for name in scenario_names()]
    plans = [make_plan(each, {}) for each in scenarios if each.source.get("kind") == "tissue"]
    assert len(plans) >= 8
    assert all(plan.duration_s for plan in plans)

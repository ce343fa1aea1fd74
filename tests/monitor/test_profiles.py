import json

import edfio
import numpy as np
import pytest
import wfdb

from detectors import Alert, Reading, analyses
from detectors.base import settings_on
from detectors.registry import find_detectors
from detectors.transition.detector import Transition
from monitor import watch
from sources import SourceOptions, StreamInfo, open_source
from sources.profiles import PROFILES
from sources.sensing import stream as sensing
from tests.support import DATA, cardiomon, in_process, json_lines, needs_data


@pytest.fixture
def dish(tmp_path):
    """Slow beats with a pause of 8 s: bradycardia and asystole in a patient."""
    intervals = np.random.default_rng(0).normal(2.0, 0.01, 120)
    intervals[80] = 8.0
    np.savetxt(path := tmp_path / "dish.txt", intervals, "%.4f")
    return path


def kinds(*arguments):
    result = in_process("run", *arguments, "--json", "--speed", "max")
    return {row["kind"] for row in json_lines(result, "alert")}


@pytest.mark.parametrize("name", PROFILES)
def test_every_setting_of_a_profile_exists_and_is_valid(name):
    for detector, own in PROFILES[name].settings.items():
        (kind,) = find_detectors(detector)
        assert settings_on(StreamInfo(0.0, profile=name), kind, {}).items() >= own.items()


def test_a_given_setting_beats_the_profile_even_if_it_is_the_default():
    culture = StreamInfo(0.0, profile="culture")
    assert Transition(culture).silent_s != Transition.silent_s
    assert Transition(culture, silent_s=Transition.silent_s).silent_s == Transition.silent_s


def test_a_culture_has_a_rate_and_a_regime_but_no_alarms(dish):
    items = list(watch(dish, SourceOptions(profile="culture")))
    assert not [item for item in items if isinstance(item, Alert)]
    latest = {item.name: item for item in items if isinstance(item, Reading)}
    assert latest["heart_rate"].value == pytest.approx(30, abs=0.3)
    assert latest["regime"].note == "steady"


def test_a_recording_keeps_its_profile_unless_another_is_given(dish, tmp_path):
    recording, patient = tmp_path / "dish.mcap", {"bradycardia", "asystole", "transition"}
    assert kinds(dish, "--profile", "culture", "--record", recording) == set()
    assert kinds(recording) == set()
    assert kinds(recording, "--profile", "adult") == patient
    assert kinds(recording, "--set", "transition.silent_s=4") == {"transition"}


def test_a_scenario_names_a_profile_for_all_streams_or_for_one(dish, tmp_path):
    (ward := tmp_path / "ward.toml").write_text(
        'profile = "culture"\n[[streams]]\nsource = "dish.txt"\nname = "a"\n'
        '[[streams]]\nsource = "dish.txt"\nname = "b"\nprofile = "adult"\n'
    )
    alerts = json_lines(in_process("run", ward, "--json", "--speed", "max"), "alert")
    assert {row["stream"] for row in alerts} == {"b"}


def test_an_unknown_profile_is_one_error_that_lists_them(dish):
    result = cardiomon("analyze", dish, "--profile", "frog")
    assert result.returncode == 2
    assert result.stderr.strip().endswith(f"'frog'; the profiles are {', '.join(PROFILES)}")


def test_a_source_of_ones_own_takes_a_profile(dish):
    items = watch(open_source(str(dish)), SourceOptions(profile="culture"))
    assert next(items).profile == "culture"


ANIMALS = ("dog", "rabbit", "rat", "mouse")


def outcome(tmp_path, intervals_s, profile, **settings):
    """The kinds of alert that are raised, and the regimes in order."""
    np.savetxt(path := tmp_path / "beats.txt", intervals_s, "%.4f")
    options = SourceOptions(profile=profile, unit="s")
    items = list(watch(path, options, settings=settings))
    named = (i for i in items if isinstance(i, Reading) and i.name == "regime")
    regimes = [each.note for each in named if each.value is not None]
    return {item.kind for item in items if isinstance(item, Alert)}, regimes


def breathing(cycle_s, depth, count=1500):
    """A breath every four beats or so."""
    rng = np.random.default_rng(0)
    phase = np.cumsum(rng.normal(np.pi / 2, 0.4, count))
    return cycle_s * np.exp(depth * (np.sin(phase) + rng.normal(0, 0.15, count)))


@pytest.mark.parametrize("kind", ["wfdb", "edf", "text", "synthetic", "scenario", "tissue"])
def test_sensing_is_told_the_profile(tmp_path, monkeypatch, kind):
    ecg, options = np.sin(np.arange(1000) / 9), SourceOptions(profile="rat")
    wfdb.wrsamp("r", 250, ["mV"], ["ECG"], ecg[:, None], fmt=["16"], write_dir=str(tmp_path))
    edfio.Edf([edfio.EdfSignal(ecg, 250, label="ECG")]).write(tmp_path / "e.edf")
    np.savetxt(tmp_path / "t.csv", ecg, "%.4f", header="Fs: 250\nECG", comments="")
    (tmp_path / "s.toml").write_text('profile = "rat"\n[source]\nkind = "synthetic"\n')
    spec, options = {
        "wfdb": (tmp_path / "r", options),
        "edf": (tmp_path / "e.edf", options),
        "text": (tmp_path / "t.csv", options),
        "synthetic": ("sinus", options),
        "scenario": (tmp_path / "s.toml", None),
        "tissue": ("demo", SourceOptions(profile="rat", parameters={"beats": "ecg"})),
    }[kind]
    told, sensor = [], sensing._Sensor
    monkeypatch.setattr(
        sensing, "_Sensor", lambda info, *rest: told.append(info.profile) or sensor(info, *rest)
    )
    next(open_source(str(spec), options).events())
    assert told == ["rat"]


@pytest.mark.parametrize("name", ANIMALS)
def test_an_animal_is_quiet_at_its_usual_rate_and_alarms_at_its_own_limits(tmp_path, name):
    usual_s = 60 / PROFILES[name].usual_bpm
    limits, usual = PROFILES[name].settings["rhythm"], breathing(usual_s, 0.02)
    assert outcome(tmp_path, usual, name) == (set(), ["steady"])
    for kind, intervals_s in {
        "bradycardia": [1.1 * 60 / limits["bradycardia_bpm"]] * 60,
        "vt": [0.95 * 60 / limits["interval_vt_bpm"]] * 60,
        "asystole": [limits["asystole_s"] + 0.2],
    }.items():
        assert kind in outcome(tmp_path, [*usual, *intervals_s, *usual], name)[0]


def test_a_dogs_sinus_arrhythmia_is_steady_and_its_fibrillation_is_not(tmp_path):
    healthy = breathing(0.6, 0.3)
    assert outcome(tmp_path, healthy, "dog")[1] == ["steady"]
    assert "irregular" in outcome(tmp_path, healthy, "dog", **{"transition.sinus_arrhythmia": 0})[1]
    fibrillating = np.random.default_rng(0).uniform(0.25, 0.5, 400)
    assert outcome(tmp_path, [*healthy, *fibrillating], "dog")[1] == ["steady", "irregular"]


def test_a_mouses_spurt_is_no_change_of_rate_but_a_lasting_doubling_is(tmp_path):
    resting = breathing(0.15, 0.02)
    assert not outcome(tmp_path, [*resting, *[0.09] * 300, *resting], "mouse")[0]
    np.savetxt(path := tmp_path / "a.txt", [0.15] * 1500 + [0.075] * 300)
    items = watch(path, SourceOptions(profile="mouse"))
    reasons = [item.reason for item in items if isinstance(item, Alert)]
    assert reasons[0] == "steady, a change of rate: from 400 to 800 a minute"


def test_an_athlete_may_rest_at_30_pause_for_3_s_and_climb_to_200(tmp_path):
    intervals_s = [*breathing(1.9, 0.03, 100), 3.0, *np.geomspace(1.9, 0.3, 900), *[0.3] * 200]
    assert outcome(tmp_path, intervals_s, "athlete")[0] <= {"transition"}
    assert outcome(tmp_path, intervals_s, "adult")[0] >= {"bradycardia", "tachycardia"}


def test_a_mouses_report_has_its_variability_and_no_human_centre(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", intervals_s := breathing(0.11, 0.05), "%.6f")
    report = json.loads(in_process("analyze", path, "--profile", "mouse", "--json").stdout)
    assert report["sdnn_s"] == pytest.approx(intervals_s.std(ddof=1), rel=1e-3)
    as_adult = analyses.plane_position(intervals_s * 540 / 75)
    assert report["entropy_delta"] == pytest.approx(as_adult.delta, abs=0.01)
    assert report["notes"]["plane_distance"] == "applies to people, not to a mouse"


def test_the_wave_fit_follows_the_tempo():
    def waves(tempo):
        settings = {"tempo": tempo, "heart_rate_bpm": 60 * tempo, "rate_hz": 500 * tempo}
        settings |= {"variability": 0, "noise_mv": 0, "wander_mv": 0, "duration_s": 8 / tempo}
        events = list(open_source("sinus", SourceOptions(parameters=settings)).unsensed())
        signal = np.concatenate([e.values for e in events if hasattr(e, "values")])
        beats_s = [e.t for e in events if getattr(e, "symbol", "") == "N"]
        shape = analyses.wave_shape(signal, 500 * tempo, beats_s, tempo)
        return {wave.name: wave.sigma_ms * tempo for wave in shape.waves}

    assert waves(8) == pytest.approx(waves(1), rel=0.02)
    assert list(waves(8)) == list("PQRST")


def test_the_note_reaches_the_user_once_and_a_replay_with_the_profile_drops_it(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", breathing(0.1, 0.02, 300), "%.4f")
    recording, run = tmp_path / "a.mcap", ("run", "--json", "--speed", "max")
    for arguments, times in (
        (("analyze", path, "--unit", "s"), 1),
        ((*run, path, "--unit", "s", "--record", recording), 1),
        ((*run, recording), 1),
        ((*run, recording, "--profile", "mouse"), 0),
    ):
        result = cardiomon(*arguments)
        assert (result.returncode, result.stderr.count("try --profile mouse")) == (0, times)
    assert not json_lines(result, "alert")


@needs_data
@pytest.mark.parametrize("record", ["Dog_01", "Dog_05", "Rabbit_02_part_2", "Mouse_24"])
def test_a_healthy_animal_stays_steady(tmp_path, record):
    path, name = str(DATA / "physiozoo" / record), record.partition("_")[0].lower()
    intervals_s = np.diff(wfdb.rdann(path, "qrs").sample) / wfdb.rdheader(path).fs
    assert outcome(tmp_path, intervals_s, name) == (set(), ["steady"])

import numpy as np
import pytest

from detectors import Alert, Reading
from detectors.base import settings_on
from detectors.registry import find_detectors
from detectors.transition.detector import Transition
from monitor import watch
from sources import SourceOptions, StreamInfo, open_source
from sources.profiles import PROFILES
from tests.support import cardiomon, json_lines


@pytest.fixture
def dish(tmp_path):
    """Slow beats with a pause of 8 s: bradycardia and asystole in a patient."""
    intervals = np.random.default_rng(0).normal(2.0, 0.01, 120)
    intervals[80] = 8.0
    np.savetxt(path := tmp_path / "dish.txt", intervals, "%.4f")
    return path


def kinds(*arguments):
    result = cardiomon("run", *arguments, "--json", "--speed", "max")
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
    alerts = json_lines(cardiomon("run", ward, "--json", "--speed", "max"), "alert")
    assert {row["stream"] for row in alerts} == {"b"}


def test_an_unknown_profile_is_one_error_that_lists_them(dish):
    result = cardiomon("analyze", dish, "--profile", "frog")
    assert result.returncode == 2
    assert result.stderr.strip().endswith("unknown profile 'frog'; the profiles are adult, culture")


def test_a_source_of_ones_own_takes_a_profile(dish):
    items = watch(open_source(str(dish)), SourceOptions(profile="culture"))
    assert next(items).profile == "culture"

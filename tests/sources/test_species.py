"""The note that names a profile, and readers that follow one."""

import numpy as np
import pytest
import wfdb

from monitor import watch
from sources import Samples, Source, SourceError, SourceOptions, StreamInfo, open_source
from sources.devices.formats import FORMATS, Device
from sources.events import Note
from sources.profiles import PROFILES
from sources.sensing import sense
from sources.species.hint import with_hint
from tests.sources.made_ecg import beats, gaps, play
from tests.support import DATA, needs_data


class Given(Source):
    name = "given"

    def __init__(self, events):
        self._events = events

    def events(self, start_s=0.0):
        return iter(self._events)


def notes(events):
    return [event for event in events if isinstance(event, Note)]


def advice(events):
    return [note.text.rpartition("--profile ")[2] for note in notes(events)]


def drawn(**settings):
    options = SourceOptions(parameters={"duration_s": 30, "rate_hz": 1000, **settings})
    events = open_source("sinus", options).unsensed()
    return np.concatenate([event.values for event in events if isinstance(event, Samples)])


def hinted(values, chunk=1000, **info):
    parts = (
        Samples.of(i / 1000, 1000, values[i : i + chunk]) for i in range(0, len(values), chunk)
    )
    events = sense([StreamInfo(0.0, "ecg", rate_hz=1000, **info), *parts], find_beats=False)
    return list(with_hint(Given(events)).events())


def wandering(cycle_s, count=400):
    noise = np.random.default_rng(0).normal(0, 0.005, count)
    return np.round(cycle_s * (1 + 0.04 * np.sin(np.arange(count) / 5) + noise), 3)


@pytest.mark.parametrize(
    ("name", "tempo", "bpm"), [("rabbit", 2.5, 220), ("rat", 4, 360), ("mouse", 7, 420)]
)
def test_an_animals_ecg_is_named_once_however_it_is_chunked(name, tempo, bpm):
    values = drawn(tempo=tempo, heart_rate_bpm=bpm)
    assert advice(hinted(values)) == advice(hinted(-40 * values + 9)) == [name]
    assert notes(hinted(values, 37)) == notes(hinted(values, 10**6)) == notes(hinted(values[:9000]))


def pacing_pulses():
    return 0.5 * np.convolve(np.arange(30_000) % 280 == 0, np.hanning(14), "same")


@pytest.mark.parametrize(
    "make",
    [
        lambda: drawn(heart_rate_bpm=220),
        lambda: drawn(rhythm="vt", vt_rate_bpm=300),
        lambda: drawn(rhythm="vf"),
        lambda: drawn(rhythm="pause", hum_mv=1),
        lambda: drawn(rhythm="pause", noise_mv=1),
        lambda: np.zeros(30_000),
        lambda: np.concatenate([drawn(), drawn(tempo=7, heart_rate_bpm=540)]),
        pacing_pulses,
    ],
    ids=["svt", "flutter", "vf", "hum", "noise", "flat", "late", "pacing"],
)
def test_these_are_no_animal(make):
    assert not notes(hinted(make()))


def test_simulated_tissue_is_no_animal():
    assert not notes(hinted(drawn(tempo=7, heart_rate_bpm=540), treatable=True))


@pytest.mark.parametrize(
    ("lead", "named"), [("ECG-dog", ["dog"]), ("ecg_rat2", ["rat"]), ("ECG rate", [])]
)
def test_a_channels_name_may_give_the_species(lead, named):
    assert advice(hinted(np.zeros(10), leads=(lead,))) == named


@pytest.mark.parametrize(("line", "named"), [("Mammal: dog", ["dog"]), ("Name: Ann Rabbit", [])])
def test_a_header_may_give_the_species_but_no_name_does(tmp_path, line, named):
    np.savetxt(path := tmp_path / "mouse.txt", wandering(0.5), "%.3f", header=line, comments="")
    assert advice(watch(path)) == named
    assert not notes(watch(path, SourceOptions(profile="adult")))


@pytest.mark.parametrize(
    ("intervals_s", "named"),
    [
        (wandering(0.11), ["mouse"]),
        (wandering(0.17), ["rat"]),
        (wandering(0.26), ["rabbit"]),
        (np.random.default_rng(0).normal(0.26, 0.003, 400), []),
        (np.random.default_rng(0).uniform(0.13, 0.23, 400), []),
        (np.concatenate([wandering(0.8, 100), wandering(0.26)]), []),
    ],
    ids=["mouse", "rat", "rabbit", "vt", "vf", "late"],
)
def test_intervals_name_an_animal_and_not_an_arrhythmia(tmp_path, intervals_s, named):
    np.savetxt(
        path := tmp_path / "a.csv", 1000 * intervals_s, "%.0f", header="RR (ms)", comments=""
    )
    assert advice(watch(path)) == named


@pytest.mark.parametrize("form", ["ms", "s", "times"])
def test_a_mouses_bare_file_is_refused_with_the_profile_that_reads_it(tmp_path, form):
    intervals_s = wandering(0.1)
    values = {"ms": 1000 * intervals_s, "s": intervals_s, "times": np.cumsum([0, *intervals_s])}
    np.savetxt(path := tmp_path / "a.txt", values[form], "%g")
    with pytest.raises(SourceError, match="try --profile mouse"):
        play(path)
    read = [beat.interval for beat in beats(play(path, profile="mouse"))[1:]]
    np.testing.assert_allclose(read, intervals_s, atol=1e-6)


def test_one_beat_left_out_of_a_mouses_timed_intervals_is_a_gap(tmp_path):
    intervals_s = wandering(0.1)
    rows = np.delete(np.column_stack([np.cumsum(intervals_s), 1000 * intervals_s]), 200, axis=0)
    np.savetxt(
        path := tmp_path / "a.csv", rows, "%.3f", ",", header="time (s),RR (ms)", comments=""
    )
    assert len(gaps(play(path, profile="mouse"))) == 1


def test_a_serial_sensor_may_send_a_mouses_intervals():
    def read(**settings):
        return [
            each.value for each in Device(FORMATS["rr"], **settings).decoder().feed(b"95\n800\n")
        ]

    assert (read(), read(cycle_scale=PROFILES["mouse"].cycle_scale)) == ([800], [95, 800])


def test_the_synthetic_heart_keeps_its_rate_at_any_tempo():
    settings = {"tempo": 7, "heart_rate_bpm": 600, "variability": 0, "duration_s": 5}
    events = open_source("sinus", SourceOptions(parameters=settings)).unsensed()
    times = [event.t for event in events if getattr(event, "symbol", "") == "N"]
    np.testing.assert_allclose(np.diff(times), [60 / 600] * 49)
    with pytest.raises(SourceError, match="at most 300; for an animal, set tempo"):
        drawn(heart_rate_bpm=600)


@needs_data
@pytest.mark.parametrize(
    ("record", "name"), [("Mouse_24", "mouse"), ("Rabbit_02_part_2", "rabbit")]
)
def test_a_real_animal_is_named_by_its_samples_alone(record, name):
    values = wfdb.rdrecord(DATA / "physiozoo" / record, sampto=30_000).p_signal[:, 0]
    assert advice(hinted(values)) == [name]

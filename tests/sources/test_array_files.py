"""numpy and MATLAB files. Where a library can write a format, it writes these."""

import numpy as np
import pytest
from scipy.io import savemat

from sources import SourceError, open_source
from tests.sources.made_ecg import (
    BEATS_S,
    INTERVALS_MS,
    assert_finds_the_beats,
    intervals_ms,
    notes,
    play,
    sampled,
    samples,
)
from tests.sources.made_files import write_matlab_73

T, MV = sampled(250)
BREATH = np.sin(1.5 * T)
RR = INTERVALS_MS.tolist()


def flat(variables, prefix=""):
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{name}/")
        else:
            yield prefix + name, value


def as_cells(variables):
    return {k: np.array(v, object) if isinstance(v, list) else v for k, v in variables.items()}


WRITERS = {
    "npz": lambda path, variables: np.savez(path, **dict(flat(variables))),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **dict(flat(variables))),
    "5.mat": lambda path, variables: savemat(path, variables, oned_as="column"),
    "7.mat": lambda path, variables: savemat(path, as_cells(variables), do_compression=True),
    "73.mat": write_matlab_73,
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def save(**variables):
        WRITERS[request.param](path := tmp_path / f"a.{request.param}", variables)
        return path

    return save


ECGS = {
    "named": {"ecg": MV, "Fs": 250.0},
    "alone": {"x": MV, "sampling_rate": 250, "band": np.array([0.5, 40])},
    "struct": {"rec": {"signal": MV, "header": {"SampleRate": 250}}},
    "two structs": {"resp": {"data": BREATH[::5], "fs": 50}, "ECG": {"data": MV, "fs": 250}},
    "two rates": {"resp": BREATH[::5], "resp_fs": 50, "ecg": MV, "ecg_fs": 250},
    "times": {"t": T, "y": MV},
    "unnamed times": {"a": T, "b": MV},
    "times beside a name": {"tm": T, "ecg": MV},
    "columns": {"data": np.c_[T, MV]},
    "rows": {"data": np.array([1000 * T, MV])},
    "biopac": {
        "data": np.c_[BREATH, MV],
        "labels": ["Respiration", "ECG100C"],
        "units": ["Volts", "mV"],
        "isi": 4,
        "isi_units": "ms",
    },
}


@pytest.mark.parametrize("layout", ECGS)
def test_an_ecg_is_found_with_its_rate(save, layout):
    events = play(save(**ECGS[layout]))
    assert (events[0].rate_hz, events[0].end_s) == (250, 12)
    assert events[0].unit == ("mV" if layout == "biopac" else "")
    np.testing.assert_allclose(samples(events), MV, atol=1e-6)


@pytest.mark.parametrize(
    "variables",
    [
        {"rr": INTERVALS_MS.astype("u2"), "fs": 360},
        {"series": INTERVALS_MS.astype("f4") / 1000},
        {"rpeaks": np.round(2000 * BEATS_S), "fs": 2000},
        {"hr": 60000 / INTERVALS_MS, "ibi": INTERVALS_MS, "time": BEATS_S[1:]},
    ],
)
def test_intervals_and_beat_times_are_found(save, variables):
    assert intervals_ms(play(save(**variables))) == RR


def test_several_signals_are_listed_and_channel_chooses(save):
    path = save(left=MV, right=-MV, fs=250)
    with pytest.raises(SourceError, match=r"0 left, 1 right.*--channel"):
        play(path)
    for channel in ("RIGHT", "1"):
        np.testing.assert_allclose(samples(play(path, channel=channel)), -MV, atol=1e-6)


def test_the_rows_of_an_ecg_are_its_leads(save):
    events = play(save(ecg=np.array([MV, -MV / 2]), fs=250), 4.0)
    assert len(events[0].leads) == 2
    assert_finds_the_beats(events, 12, from_s=4)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"ecg": MV}, "no sampling rate.*--rate"),
        ({"ecg": MV, "fs": 250, "srate": 500}, "250 and 500 Hz"),
        ({"colour": np.zeros((30, 8, 9, 3))}, "one or two dimensions"),
        ({"fs": 250}, "no series of numbers"),
        ({"battery": 3700 + MV, "fs": 250}, "no ECG.*0 battery"),
        ({"hr": 60000 / INTERVALS_MS}, "heart-rate log"),
    ],
)
def test_what_is_unclear_is_refused(save, variables, message):
    with pytest.raises(SourceError, match=message):
        play(save(**variables))


@pytest.mark.parametrize("writer", [savemat, write_matlab_73])
def test_physiozoo_describes_its_data_in_a_cell_of_structs(tmp_path, writer):
    channels = [{"type": "peak", "unit": "index", "enable": "yes"}]
    peaks = np.cumsum([100, *INTERVALS_MS // 4])
    writer(
        path := tmp_path / "a.mat",
        {"Data": peaks, "Fs": 1000, "Mammal": "rabbit", "Channels": channels},
    )
    assert (play(path)[0].profile, intervals_ms(play(path))) == (
        "rabbit",
        (INTERVALS_MS // 4).tolist(),
    )


def test_matlab_4_opens(tmp_path):
    savemat(path := tmp_path / "a.mat", {"val": MV, "fs": 250}, format="4")
    np.testing.assert_allclose(samples(play(path)), MV, atol=1e-6)


@pytest.mark.parametrize(
    "array",
    [
        MV.astype(">f4"),
        np.asfortranarray(np.c_[T, MV]),
        MV.reshape(1, -1, 1),
        np.rec.fromarrays([BREATH, MV], names="resp,ecg"),
    ],
    ids=["big-endian", "fortran", "single axes", "fields"],
)
def test_a_bare_array_plays_at_the_given_rate(tmp_path, array):
    np.save(path := tmp_path / "a.npy", array)
    np.testing.assert_allclose(samples(play(path, rate_hz=250)), MV, atol=1e-6)


def test_a_long_array_is_read_in_pieces_without_a_seam(tmp_path):
    leads = np.random.default_rng(0).normal(size=(2, 300_000)).astype("f4")
    savemat(path := tmp_path / "a.mat", {"ecg": leads.T, "fs": 250}, do_compression=True)
    chunks = list(open_source(str(path))._series())
    assert len(chunks) > 2
    for at, lead in enumerate(leads):
        np.testing.assert_array_equal(np.concatenate([chunk.lead(at) for chunk in chunks]), lead)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([Trap()] * 9), allow_pickle=True)
    with pytest.raises(SourceError, match="pickled objects"):
        play(path)
    np.savez(path := tmp_path / "a.npz", notes=np.array([Trap()]), rr=INTERVALS_MS)
    assert intervals_ms(play(path)) == RR


@pytest.mark.parametrize("name", ["a.npy", "a.mat"])
def test_a_cut_array_plays_what_is_whole_and_says_so(tmp_path, name):
    path = tmp_path / name
    np.save(path, MV) if name == "a.npy" else savemat(path, {"ecg": MV})
    path.write_bytes(path.read_bytes()[: -8 * 500 - 3])
    events = play(path, rate_hz=250)
    np.testing.assert_allclose(samples(events), MV[:-501], atol=1e-6)
    assert "501 of 3000 values are missing" in notes(events)[0]

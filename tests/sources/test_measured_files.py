"""A film or an array of electrodes is the same stream however it was saved."""

import edfio
import numpy as np
import pytest
import tifffile
import wfdb
from scipy.io import savemat

from sources import Gap, SourceError
from sources.arrays import matlab73, slabs, variables
from sources.events import Note
from tests.sources import made_tissue as made
from tests.sources.made_ecg import sampled
from tests.sources.made_files import write_matlab_73

VOLTAGE = made.periodic(made.spiral_delays((12, 16), 0.2), 0.2, 0.13, 1.2, 250)
FILM = made.filmed(VOLTAGE, 250)
TRUTH = made.paced(6, 0.4, 2)
NAMES = [f"E{site}" for site in range(6)]
GRAIN = np.random.default_rng(0).normal(0, 20, (6, 2000))
MICROVOLTS = np.rint(1000 * made.unipolar(TRUTH, 0.22, 2) + GRAIN).astype(np.int16)


def write_pages(path):
    with tifffile.TiffWriter(path) as file:
        for frame in FILM:
            file.write(frame, metadata=None)


FILMS = {
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(FILM)),
    "big-endian.npy": lambda path: np.save(path, FILM.astype(">f8")),
    "time-last.npy": lambda path: np.save(path, np.moveaxis(FILM, 0, -1).copy()),
    "rated.npz": lambda path: np.savez_compressed(path, film=FILM, first=FILM[0], fps=250),
    "plain.mat": lambda path: savemat(path, {"data": FILM}),
    "rated-packed.mat": lambda path: savemat(
        path, {"a": {"x": FILM, "Fs": 250}}, do_compression=True
    ),
    "time-last.mat": lambda path: savemat(path, {"cmosData": np.moveaxis(FILM, 0, -1)}),
    "hdf5.mat": lambda path: write_matlab_73(path, {"data": FILM}),
    "chunked.mat": lambda path: write_matlab_73(path, {"data": FILM}, chunks=(1, 4, 300)),
    "hdf5-time-last.mat": lambda path: write_matlab_73(path, {"data": np.moveaxis(FILM, 0, -1)}),
    "stack.tif": lambda path: tifffile.imwrite(path, FILM),
    "packed.tiff": lambda path: tifffile.imwrite(path, FILM, compression="zlib", bigtiff=True),
    "pages.tif": write_pages,
    "rated-imagej.tif": lambda path: tifffile.imwrite(
        path, FILM, imagej=True, truncate=True, byteorder=">", metadata={"finterval": 0.004}
    ),
    "rated.ome.tif": lambda path: tifffile.imwrite(
        path, FILM, metadata={"axes": "TYX", "TimeIncrement": 4.0, "TimeIncrementUnit": "ms"}
    ),
}


def write_wfdb(path):
    scale = {"fmt": ["16"] * 6, "adc_gain": [1] * 6, "baseline": [0] * 6}
    wfdb.wrsamp(
        path.stem,
        1000,
        ["uV"] * 6,
        NAMES,
        d_signal=MICROVOLTS.T,
        write_dir=str(path.parent),
        **scale,
    )


def write_edf(path):
    whole = {"physical_range": (-32768, 32767), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(1.0 * x, 1000, label=n, **whole)
        for x, n in zip(MICROVOLTS, NAMES, strict=True)
    ]
    edfio.Edf(signals).write(path)


def write_csv(path, times=None):
    table = np.column_stack([np.arange(2000) / 1000 if times is None else times, MICROVOLTS.T])
    np.savetxt(path, table, "%g", ",", header=",".join(["time", *NAMES]), comments="")


ELECTRODES = {
    "columns.npy": lambda path: np.save(path, MICROVOLTS.T.copy()),
    "rated-apart.npz": lambda path: np.savez(
        path, **dict(zip(NAMES, MICROVOLTS, strict=True)), fs=1000
    ),
    "rated.mat": lambda path: savemat(
        path, {"ts": {"potvals": MICROVOLTS, "samplefrequency": 1000}}
    ),
    "columns.mat": lambda path: savemat(path, {"data": MICROVOLTS.T}, do_compression=True),
    "hdf5.mat": lambda path: write_matlab_73(path, {"data": MICROVOLTS}),
    "version-4.mat": lambda path: savemat(path, {"data": 1.0 * MICROVOLTS}, format="4"),
    "rated.hea": write_wfdb,
    "rated.edf": write_edf,
    "rated.csv": write_csv,
    "bare.txt": lambda path: np.savetxt(path, MICROVOLTS.T, "%d"),
}


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    """So that these files take the paths that long ones do."""
    for module in (slabs, variables, matlab73):
        monkeypatch.setattr(module, "SLAB_BYTES", 16_000)
    monkeypatch.setattr(slabs, "_SMALL_SLAB_BYTES", 5000)
    monkeypatch.setattr(slabs, "_SEEK_BYTES", 1000)


def assert_alike(path, plain, rate_hz, **options):
    np.save(reference := path.with_name("reference.npy"), plain)
    for start_s in (0, 0.5):
        expected = made.play(reference, start_s, rate_hz=rate_hz, **options)[1]
        given = None if "rated" in path.name else rate_hz
        assert made.play(path, start_s, rate_hz=given, **options)[1] == expected
        assert made.beats_by_site(expected)


@pytest.mark.parametrize("name", FILMS)
def test_a_film_is_the_same_in_every_format(tmp_path, name):
    FILMS[name](tmp_path / name)
    assert_alike(tmp_path / name, FILM, 250)


@pytest.mark.parametrize("name", ELECTRODES)
def test_electrodes_are_the_same_in_every_format(tmp_path, name):
    ELECTRODES[name](tmp_path / name)
    assert_alike(tmp_path / name, MICROVOLTS, 1000, kind="electrograms")


def test_a_jump_of_the_clock_is_a_gap_at_every_electrode(tmp_path):
    write_csv(tmp_path / "a.csv", np.arange(2000) / 1000 + 5 * (np.arange(2000) >= 1250))
    info, events, _ = made.play(tmp_path / "a.csv", kind="electrograms", channel="E4")
    assert (info.site_names, info.leads[0]) == (tuple(NAMES), "Electrode 4 (E4)")
    assert [event.t for event in events if type(event) is Gap] == [1.25]
    beats = made.beats_by_site(events)[0]
    assert [b.t for b in beats] == pytest.approx([0.12, 0.52, 0.92, 6.32, 6.72], abs=0.001)
    assert [b.interval is None for b in beats] == [True, False, False, True, False]


@pytest.mark.parametrize("name", ["big-endian.npy", "stack.tif", "pages.tif"])
def test_a_cut_film_plays_its_whole_frames_and_says_so(tmp_path, name):
    FILMS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    _, events, told = made.play(path, rate_hz=250)
    assert 0.75 < events[-1].known_at < 1.2
    assert "cut short" in told or any(type(e) is Note and "missing" in e.text for e in events)


@pytest.mark.parametrize("name", ["pages.tif", "packed.tiff", "rated-packed.mat", "fortran.npy"])
def test_a_damaged_film_plays_or_is_refused_in_one_line(tmp_path, name, capfd):
    FILMS[name](path := tmp_path / name)
    whole, random, refusals = path.read_bytes(), np.random.default_rng(0), []
    for _ in range(12):
        data = np.frombuffer(whole, np.uint8).copy()
        data[random.integers(0, random.choice([300, len(data)]), 4)] = random.integers(0, 256, 4)
        path.write_bytes(data.tobytes())
        try:
            made.play(path, rate_hz=250)
        except SourceError as error:
            refusals.append(str(error))
    assert refusals and all("\n" not in each and name in each for each in refusals)
    assert not capfd.readouterr().err


def test_an_ecg_beside_a_film_is_what_plays_unless_the_film_is_asked_for(tmp_path):
    np.savez(path := tmp_path / "both.npz", film=FILM, ecg=sampled(500, 5)[1], fs=500, fps=250)
    info, _, told = made.play(path)
    assert made.play(path, kind="movie")[0].rate_hz == 250
    assert info.has_ecg and info.rate_hz == 500 and "give --kind movie" in told
    assert (
        made.play(path, kind="movie")[0].is_tissue and made.play(path, channel="film")[0].is_tissue
    )


@pytest.mark.parametrize(
    ("name", "write", "options", "cause"),
    [
        ("a.tif", lambda p: tifffile.imwrite(p, np.zeros((9, 8, 8, 3), "u1")), {}, "in colour"),
        ("a.tif", lambda p: tifffile.imwrite(p, FILM[0]), {}, "is 12 × 16, and a film is"),
        ("a.tif", lambda p: p.write_text("1,2,3"), {}, "cannot be read as a TIFF file"),
        ("a.csv", write_csv, {"kind": "movie"}, "a film is read from a numpy, MATLAB or TIFF"),
        (
            "a.txt",
            lambda p: np.savetxt(p, MICROVOLTS[:, :600]),
            {"kind": "electrograms"},
            "a column for each",
        ),
        ("a.npy", lambda p: np.save(p, MICROVOLTS), {"kind": "electrograms"}, "give --rate HZ"),
        (
            "a.npy",
            lambda p: np.save(p, np.tile(MICROVOLTS, (5, 1))),
            {"rate_hz": 1000},
            "--kind electrograms",
        ),
    ],
)
def test_a_file_that_does_not_fit_names_the_cause(tmp_path, name, write, options, cause):
    write(tmp_path / name)
    with pytest.raises(SourceError, match=cause):
        made.play(tmp_path / name, **options)

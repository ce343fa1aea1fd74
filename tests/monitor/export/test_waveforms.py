"""WFDB and EDF+ are written by our code, and read back here with wfdb and edfio."""

import edfio
import numpy as np
import pytest
import wfdb

from detectors.outputs import Alert
from monitor.export.write import export_stretch
from sources.base import SourceError, SourceOptions
from sources.events import Annotation, Beat, Gap, Mark, Samples, StreamInfo, Therapy
from sources.playback.edf import EdfSource
from sources.playback.wfdb_record import WfdbSource
from tests.monitor.export.runs import beat_run, ecg_run, waves


def exported(folder, items, *stretch, **options):
    export_stretch(
        items, "bed", *stretch, output=folder / "out", formats=["wfdb", "edf"], **options
    )
    return wfdb.rdrecord(str(folder / "out")), edfio.read_edf(folder / "out.edf")


def remarks(edf):
    return [tuple(each) for each in edf.annotations if len(each.text) > 1][1:]


@pytest.mark.parametrize("rate_hz", [250.0, 128.5, 130.0437])
def test_a_stretch_has_every_lead_at_its_true_times(tmp_path, rate_hz):
    record, edf = exported(tmp_path, ecg_run(rate_hz=rate_hz), 3.3, 14.1)
    t = np.arange(np.ceil(3.3 * rate_hz), np.ceil(14.1 * rate_hz)) / rate_hz
    assert record.fs == rate_hz
    assert edf.signals[0].sampling_frequency == pytest.approx(rate_hz, rel=1e-8)
    assert record.sig_name == list(edf.labels) == ["II", "V5", "ABP"]
    assert record.units == ["mV", "mV", "NU"]
    assert [each.physical_dimension for each in edf.signals] == ["mV", "mV", ""]
    for lead, expected in enumerate(waves(t)):
        stated = float(record.comments[lead].split()[-2])
        assert stated < np.ptp(expected) / 50_000
        assert edf.signals[lead].transducer_type.endswith(f" {stated:g}")
        for values in (record.p_signal[:, lead], edf.signals[lead].data[: len(t)]):
            assert np.abs(values - expected).max() <= 1.001 * stated
    assert float(record.comments[-1].split()[5]) == pytest.approx(t[0], abs=1e-6)
    assert float(edf.local_recording_identification.split("=")[1]) == pytest.approx(t[0], abs=1e-6)
    digital = wfdb.rdrecord(str(tmp_path / "out"), physical=False)
    assert [each % 65536 for each in digital.checksum] == digital.calc_checksum()
    beats_s = np.arange(3.4, 14, 1) - t[0]
    assert [a.onset for a in edf.annotations if len(a.text) == 1] == pytest.approx(
        beats_s, abs=1e-6
    )


def test_holes_and_invalid_samples_stay_missing(tmp_path):
    def leads(t):
        values = waves(t)
        values[1, 500:625] = np.nan
        return values

    items = ecg_run(Gap(5.0, "lead off"), leads=leads, lost=(5, 6))
    record, edf = exported(tmp_path, items, 0, 10.5)
    expected = leads(np.arange(2625) / 250)
    expected[:, 1250:1750] = np.nan
    np.testing.assert_allclose(record.p_signal.T, expected, atol=1e-3)
    assert remarks(edf) == [
        (2.0, 0.5, "gap: no samples in V5"),
        (5.0, None, "gap: lead off"),
        (5.0, 2.0, "gap: no samples"),
        (10.5, 0.5, "gap: no samples"),
    ]
    events = EdfSource(str(tmp_path / "out.edf"), SourceOptions(), lambda text: None).unsensed(0)
    chunks = [[e.lead(lead) for lead in range(3)] for e in events if type(e) is Samples]
    np.testing.assert_allclose(np.hstack(chunks), expected, atol=1e-3)


def test_a_huge_artefact_costs_the_rest_no_precision(tmp_path):
    def leads(t):
        values = waves(t)
        values[0, 1000:1005] = 1e5
        return values

    told = []
    record, edf = exported(tmp_path, ecg_run(leads=leads), notify=told.append)
    expected = leads(np.arange(5000) / 250)[0]
    assert np.abs(record.p_signal[:, 0] - expected).max() < 1e-4
    assert np.abs(edf.signals[0].data - expected)[expected < 2].max() < 2 / 500
    assert remarks(edf) == [(4.0, 0.02, "clipped in II")]
    assert len(told) == 1 and "clipped" in told[0]


@pytest.mark.parametrize(
    ("size", "offset"), [(1e-9, 0), (1e-3, -0.3), (1e9, 0), (1, 8e4), (0, 0), (0, -7), (np.nan, 0)]
)
def test_values_of_any_size_in_an_unknown_unit(tmp_path, size, offset):
    def leads(t):
        return offset + size * waves(t)[:1]

    values = leads(np.arange(500) / 250)[0]
    record, edf = exported(tmp_path, [StreamInfo(0.0, "ecg"), Samples.of(0, 250, values)])
    assert (record.units, edf.signals[0].physical_dimension) == (["NU"], "")
    np.testing.assert_allclose(record.p_signal[:, 0], values, rtol=0, atol=size / 200 + 1e-12)
    if not np.isnan(size):
        np.testing.assert_allclose(edf.signals[0].data, values, rtol=0, atol=size / 50 + 1e-12)


def test_a_change_of_rate_keeps_time(tmp_path):
    chunks = Samples.of(0, 100, np.zeros(100)), Samples.of(1, 50, np.arange(50))
    record, _ = exported(tmp_path, [StreamInfo(0.0, "ecg"), *chunks])
    assert record.p_signal[:, 0].tolist() == [0] * 100 + [n // 2 for n in range(100)]


def test_a_hole_of_years_does_not_fill_the_disk(tmp_path):
    chunks = Samples.of(0, 100, np.zeros(100)), Samples.of(3.6e8, 100, np.zeros(100))
    with pytest.raises(SourceError, match="a hole of 100000 hours at 1 s"):
        exported(tmp_path, [StreamInfo(0.0, "ecg"), *chunks])


def test_annotations_with_the_reference_apart(tmp_path):
    items = ecg_run(
        Annotation(1.0, "+", "(AFIB"),
        Annotation(2.0, "N"),
        Annotation(5.5, "A"),
        Annotation(6.5, "own"),
        Alert(3.0, "vf", "raised", "high", "fast"),
        Alert(6.0, "vf", "cleared", "high", "over"),
        Alert(6.2, "pause", "raised", "low", "slow"),
        Therapy(5.0, "shock"),
    )
    _, edf = exported(tmp_path, items, 4, 7)
    ours, reference = (wfdb.rdann(str(tmp_path / "out"), name) for name in ("cmon", "atr"))
    assert list(zip(ours.sample, ours.symbol, ours.aux_note, strict=True)) == [
        (0, "+", "(VF"),
        (1, '"', "alert vf raised 1.0 s earlier (high): fast"),
        (100, "N", ""),
        (250, '"', "therapy shock: strength 1"),
        (350, "V", ""),
        (500, "+", "(N"),
        (500, '"', "alert vf cleared: over"),
        (550, '"', "alert pause raised (low): slow"),
        (600, "N", ""),
    ]
    assert (list(reference.sample), reference.symbol) == ([0, 375, 625], ["+", "A", '"'])
    assert reference.aux_note == ["(AFIB", "", "own"]
    assert [each.text for each in edf.annotations if len(each.text) == 1] == ["N", "V", "N"]
    assert [each[:2] for each in remarks(edf)] == [(0, 2), (1, None), (2, None), (2.2, 0.8)]


def test_any_text_stays_text(tmp_path):
    texts = "## x", "a\x14b\x15c\0d\ne", "é" * 400, "VF", ""
    info = StreamInfo(0.0, "ecg", unit="µV", leads=("Dériv\nII", "EDF Annotations", "心電"))
    marks = [Mark(float(t), text) for t, text in enumerate(texts)]
    items = [info, Samples.of(0, 100, *waves(np.arange(500) / 100)), *marks]
    export_stretch(items, "a\nb 1 2\x14", output=tmp_path / "out")
    record, edf = wfdb.rdrecord(str(tmp_path / "out")), edfio.read_edf(tmp_path / "out.edf")
    assert record.sig_name == ["Deriv II", "EDF Annotations", "lead 3"]
    assert edf.labels == ("Deriv II", "EDF_Annotations", "lead 3")
    assert record.units[0] == edf.signals[0].physical_dimension == "uV"

    def expected(limit_bytes):
        long = "é" * ((limit_bytes - len("mark: ...")) // 2)
        return ["mark: ## x", "mark: a�b�c�d e", f"mark: {long}...", "mark: VF", "mark"]

    notes = wfdb.rdann(str(tmp_path / "out"), "cmon").aux_note[1:]
    assert [note.encode("latin-1").decode() for note in notes] == expected(255)
    assert [a.text for a in edf.annotations if a.text.startswith("mark")] == expected(512)


def test_beats_alone_play_back_with_their_gaps_and_marks(tmp_path):
    beats = [Beat(5.0), Beat(5.5, 0.5, label="other", paced=True), Beat(7.0), Beat(8.0, 1.0)]
    items = [*beat_run(0, 3), Gap(3.0, "lost"), Mark(4.0, "Größe"), *beats]
    export_stretch(items, "strap", output=tmp_path / "out.hea")
    options = SourceOptions(beats="cmon", reference="cmon")
    events = list(WfdbSource(str(tmp_path / "out.hea"), options, lambda text: None).events())
    played, sent = (
        [(e.t, e.interval, e.paced) for e in each if type(e) is Beat] for each in (events, items)
    )
    assert played == sent
    assert Annotation(4.0, '"', "mark: Größe") in events
    ours = wfdb.rdann(str(tmp_path / "out"), "cmon")
    noise = np.array(ours.symbol) == "~"
    assert ours.sample[noise].tolist() == [3000, 5000, 5500, 7000]
    assert ours.subtype[noise].tolist() == [-1, 0, -1, 0]

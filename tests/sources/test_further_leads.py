import edfio
import numpy as np
import pytest
import wfdb

from sources import Samples, SourceOptions, open_source
from sources.events import Note
from sources.playback.leads import Channel, choose_leads
from tests.sources.made_ecg import sampled

ECG = np.tile(sampled(100, 50)[1], 3)
PRESSURE = 90 + 20 * np.sin(np.arange(7500) / 7)


def opened(path, start_s=0.0, **options):
    """The stream's description, a row for each lead, and what the user was told."""
    told = []
    events = list(open_source(str(path), SourceOptions(**options), told.append).events(start_s))
    chunks = [event for event in events if isinstance(event, Samples)]
    count = len(events[0].leads)
    assert {len(chunk.others) for chunk in chunks} == {count - 1}
    rows = [np.concatenate([chunk.lead(lead) for chunk in chunks]) for lead in range(count)]
    return events[0], np.array(rows), told + [e.text for e in events if isinstance(e, Note)]


def write(folder, name, signals, files=None, fmt="16"):
    """A record with 50 frames a second, from each channel's name and samples."""
    count, frames = len(signals), min(len(values) for _, values in signals)
    record = wfdb.Record(
        record_name=name,
        n_sig=count,
        fs=50,
        sig_len=frames,
        file_name=files or [f"{name}.dat"] * count,
        fmt=[fmt] * count,
        samps_per_frame=[len(values) // frames for _, values in signals],
        adc_gain=[200.0] * count,
        baseline=[0] * count,
        units=["mV"] * count,
        sig_name=[each for each, _ in signals],
        e_p_signal=[values for _, values in signals],
    )
    record.set_d_features(do_adc=True, expanded=True)
    record.set_defaults()
    record.wrsamp(expanded=True, write_dir=str(folder))
    return folder / name


def sent(*channels):
    described = [
        Channel(*each) if isinstance(each, tuple) else Channel(each, "", 125) for each in channels
    ]
    leads = choose_leads(described, None, "r")
    return [[described[index].name for index in part] for part in leads]


@pytest.mark.parametrize(
    "name",
    [
        *("ABP", "ART", "ART1", "Art. BP", "BP", "AOBP", "UAP", "FAP", "Blood pressure"),
        *("PLETH", "Pleth L", "PPG_green", "Plethysmogram", "Pulse wave", ("Pulse", "mV", 64)),
    ],
)
def test_arterial_pressures_and_plethysmograms_are_pulse_leads(name):
    assert sent(name, "II") == [["II"], [name if isinstance(name, str) else name[0]]]


@pytest.mark.parametrize(
    "name",
    [
        *("CVP", "PAP", "ICP", "RESP", "NBP", "NIBP", "SpO2", "Pulse", "Pulse rate", "Heart"),
        *("ABPSys", "ABP Mean", "ARTdias", "Pulmonary arterial", "Resp pleth", "EEG Fpz", "col 1"),
        *("ECG HR", "ECG quality", ("ECG2", "bpm", 125), ("V", "mV", 1)),
        *(("Pulse", "bpm", 125), ("Pleth", "%", 125), ("ABP", "mmHg", 1)),
    ],
)
def test_other_channels_are_not_sent(name):
    assert sent("II", name) == [["II"], []]


def test_unnamed_channels_go_together_if_their_unit_and_rate_agree():
    channels = ("ch1", "mV", 250), ("ch2", "g", 250), ("ch3", "mV", 125), ("", "mV", 250), "PLETH"
    assert sent(*channels) == [["ch1", ""], ["PLETH"]]


def test_the_number_of_leads_is_limited():
    ecg, pulse = sent(*(f"{kind}{n}" for n in range(20) for kind in ("ECG", "PPG")))
    assert (ecg, pulse) == ([f"ECG{n}" for n in range(12)], ["PPG0", "PPG1", "PPG2"])


@pytest.fixture
def record(tmp_path):
    """In two files, and at three rates."""
    fast = np.repeat(-ECG, 2)
    fast[1::2], fast[800:804] = 9, np.nan
    signals = [("ABP", PRESSURE), ("V", fast), ("RESP", PRESSURE), ("II", ECG)]
    order = [signals[index] for index in (2, 3, 0, 1)]
    return write(tmp_path, "r", order, ["r.dat", "r.dat", "more.dat", "more.dat"])


def test_a_record_sends_its_ecg_leads_and_then_its_pulse_at_the_first_rate(record):
    info, leads, told = opened(record)
    assert (info.leads, info.pulse_leads, info.ecg_leads) == (("II", "V", "ABP"), (2,), (0, 1))
    assert told == ["r: channel 1 (II) at 100 Hz; further leads V; pulse ABP"]
    expected = np.array([ECG, -ECG, np.repeat(PRESSURE, 2)])
    expected[1, 400:402] = np.nan
    np.testing.assert_allclose(leads, expected, atol=0.003)
    np.testing.assert_array_equal(opened(record, 33.33)[1], leads[:, 3333:])


def test_a_named_channel_comes_alone(record):
    info, _, told = opened(record, channel="II")
    assert (info.leads, info.pulse_leads, told) == (("II",), (), ["r: channel 1 (II) at 100 Hz"])


@pytest.mark.parametrize(("size", "fault"), [(None, "more.dat is missing"), (3, "truncated")])
def test_the_first_lead_plays_without_the_file_of_the_others(record, size, fault):
    path = record.with_name("more.dat")
    path.write_bytes(bytes(size)) if size else path.unlink()
    info, leads, told = opened(record)
    assert (info.leads, info.pulse_leads, leads.shape) == (("II",), (), (1, 15000))
    assert fault in told[1]
    assert told[1].endswith("V, ABP")


def test_a_further_file_that_fails_part_way_turns_invalid_and_is_told_once(record):
    events = open_source(str(record)).events()
    next(event for event in events if isinstance(event, Samples))
    record.with_name("more.dat").unlink()
    rest = list(events)
    chunks = [event for event in rest if isinstance(event, Samples)]
    assert chunks[-1].end_s == 150
    assert all(np.isnan(c.lead(1)).all() and np.isfinite(c.values).all() for c in chunks)
    assert [e.t for e in rest if isinstance(e, Note) and "without V, ABP" in e.text] == [20]


def test_leads_come_and_go_with_the_segments_of_a_variable_layout(tmp_path):
    ecg, pressure = ECG[:500], PRESSURE[:500]
    write(tmp_path, "a", [("ABP", pressure), ("II", ecg)])
    write(tmp_path, "b", [("V", -ecg)])
    rows = "".join(f"~ 0 200/mV 16 0 0 0 0 {name}\n" for name in ("II", "V", "III", "ABP"))
    (tmp_path / "layout.hea").write_text(f"layout 4 50 0\n{rows}")
    (tmp_path / "r.hea").write_text("r/4 4 50 1500\nlayout 0\na 500\n~ 500\nb 500\n")
    info, leads, _ = opened(tmp_path / "r")
    assert (info.leads, info.pulse_leads) == (("II", "V", "ABP"), (2,))
    none = np.full(500, np.nan)
    expected = np.block([[ecg, none, none], [none, none, -ecg], [pressure, none, none]])
    np.testing.assert_allclose(leads, expected, atol=0.003)


def test_many_fast_leads_come_in_shorter_chunks(tmp_path):
    rows = "".join(f"r.dat 16 200/mV 16 0 0 0 0 ECG{n}\n" for n in range(12))
    (tmp_path / "r.hea").write_text(f"r 12 8000 200000\n{rows}")
    (tmp_path / "r.dat").write_bytes(bytes(2 * 12 * 200_000))
    chunk = next(e for e in open_source(str(tmp_path / "r")).events() if isinstance(e, Samples))
    assert len(chunk.others) == 11
    assert 12 * len(chunk.data) < 5e6


@pytest.fixture
def edf(tmp_path):
    signals = [
        edfio.EdfSignal(PRESSURE[: 150 * 32], 32, label="Pleth"),
        edfio.EdfSignal(ECG, 100, label="ECG I"),
        edfio.EdfSignal(PRESSURE, 50, label="SpO2", physical_dimension="%"),
        edfio.EdfSignal(-ECG, 100, label="ECG II", physical_range=(-7, 7)),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


def test_an_edf_file_sends_its_leads_and_holds_a_slower_one(edf):
    info, leads, told = opened(edf)
    assert (info.leads, info.pulse_leads) == (("ECG I", "ECG II", "Pleth"), (2,))
    assert told[0].endswith("; further leads ECG II; pulse Pleth")
    latest = np.searchsorted(np.arange(150 * 32) / 32, np.arange(15000) / 100, "right") - 1
    np.testing.assert_allclose(leads, [ECG, -ECG, PRESSURE[latest]], atol=0.003)
    np.testing.assert_array_equal(opened(edf, 33.33)[1], leads[:, 3333:])
    assert opened(edf, channel="3")[0].leads == ("ECG II",)


@pytest.mark.parametrize("minimum", [b"7 ", b"x "])
def test_an_edf_lead_that_cannot_be_scaled_is_left_out(edf, minimum):
    edf.write_bytes(edf.read_bytes().replace(b"-7      ", minimum.ljust(8), 1))
    info, _, told = opened(edf)
    assert (info.leads, info.pulse_leads) == (("ECG I", "Pleth"), (1,))
    assert "channel 3 has an empty range" in told[1]


@pytest.fixture
def table(tmp_path):
    """With a cell that is empty, and a clock that jumps 3 s."""
    t = np.arange(2000) / 100 + 3 * (np.arange(2000) >= 1000)
    ecg, pressure = ECG[:2000], PRESSURE[:2000]
    columns = np.column_stack([t, pressure, ecg, pressure, -ecg, 2 * ecg, pressure, pressure])
    columns[500, 4] = np.nan
    header = "time (s),ABP (mmHg),II (mV),ECG HR,V5 (mV),ECG of Jane Roe,Pleth (%),x"
    rows = (",".join(f"{value:.4f}" for value in row).replace("nan", "") for row in columns)
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    return tmp_path / "a.csv", columns.T


def test_a_table_sends_the_leads_that_its_header_names(table):
    path, columns = table
    info, leads, told = opened(path)
    assert (info.leads, info.pulse_leads) == (("II", "V5", "column 5", "ABP"), (3,))
    assert told[0].endswith("; further leads V5, column 5; pulse ABP")
    np.testing.assert_allclose(leads, columns[[2, 4, 5, 1]], atol=1e-3)
    assert info.end_s == pytest.approx(23)
    np.testing.assert_array_equal(opened(path, 14)[1], leads[:, 1100:])


def test_a_named_column_comes_alone(table):
    events = list(open_source(str(table[0]), SourceOptions(channel="2")).events())
    assert {event.others for event in events if isinstance(event, Samples)} == {()}

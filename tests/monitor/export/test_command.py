"""Which part of a run is exported, where its files go, and what is refused."""

import itertools
import sys
from pathlib import Path

import pytest

from detectors.outputs import Alert, Reading
from monitor.cli import main
from monitor.export.write import export_stretch
from monitor.plan import plan_stream
from sources.base import SourceError
from sources.events import Beat, Mark, StreamInfo
from tests.monitor.export.runs import beat_run, ecg_run, rows, times


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def export(monkeypatch, capsys):
    Path("rr.csv").write_text("RR (ms)\n" + "800\n820\n" * 10 + "300\n310\n" * 50)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cardiomon", "export", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *(text.splitlines() for text in capsys.readouterr())

    return run


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_a_stretch_matches_the_whole_run(export):
    status, printed, _ = export("rr.csv", "--start", "35", "--duration", "5")
    assert status == 0
    endings = ".hea .cmon -beats.csv -readings.csv -alerts.csv -events.csv .txt"
    assert printed == [f"rr_35-40s{ending}" for ending in endings.split()]
    assert set(contents()) == {"rr.csv", *printed}
    plan = plan_stream("rr.csv")
    whole = [item for item in plan.drive(plan.detectors.chain()) if item.t < 40]
    readings = [(r.t, r.name, r.value) for r in whole if type(r) is Reading and r.t >= 35]
    found = rows(Path(printed[3]))[1:]
    assert [(float(r["t"]), r["name"], r["value"] and float(r["value"])) for r in found] == [
        (t, name, "" if value is None else value) for t, name, value in readings
    ]
    latest = {a.kind: a for a in whole if type(a) is Alert and a.t < 35}
    active = {(a.t, a.kind) for a in latest.values() if a.state == "raised"}
    assert readings and active
    assert active <= {(float(row["t"]), row["kind"]) for row in rows(Path(printed[4]))}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rr.csv -o out.edf", "EDF needs a waveform"),
        ("rr.csv --start 900", "46.7 s"),
        ("rr.csv --start 0.1 --duration 1 -o out.txt", "the stretch has none"),
        ("rr.csv --format pdf", "unknown format 'pdf'"),
        ("rr.csv -o out.pdf", "the suffix must be"),
        ("rr.csv -o out.txt --format csv", "not of csv"),
        ("rr.csv -o none/out.csv", "there is no folder none"),
        ("rr.csv -o rr.csv/", "is not a folder"),
        ("rr.csv -o a+b.hea", "a WFDB record's name"),
        ("rr.csv -o ./rr.csv --overwrite", "belongs to the source"),
        ("endless.toml", "never ends; give --duration"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(export, arguments, cause):
    Path("endless.toml").write_text('[source]\nkind = "synthetic"\n')
    before = contents()
    status, printed, errors = export(*arguments.split())
    assert (status, printed, contents()) == (2, [], before)
    assert errors[-1].startswith("cardiomon: error: ") and cause in errors[-1]


def test_a_signal_file_of_another_name_is_protected(export):
    Path("a.hea").write_text("a 1 250 500\nb.dat 16 200 16 0 0 0 0 ECG\n")
    Path("b.dat").write_bytes(bytes(1000))
    status, _, errors = export("a", "-o", "b.hea", "--overwrite")
    assert status == 2 and "b.dat belongs to the source" in errors[-1]


def test_refusals_come_before_the_run():
    def only(info):
        yield info
        pytest.fail("the run was started")

    Path("out-alerts.csv").touch()
    with pytest.raises(SourceError, match=r"out-alerts\.csv exists; give --overwrite"):
        export_stretch(only(StreamInfo(0.0)), "bed", output="out")
    with pytest.raises(SourceError, match="has 9 sites"):
        export_stretch(only(StreamInfo(0.0, "tissue", sites=9)), "sheet", formats=["kubios"])
    with pytest.raises(SourceError, match="ends at 8 s"):
        export_stretch(only(StreamInfo(0.0, end_s=8)), "bed", 9)


def test_overwriting_leaves_no_file_of_the_older_record():
    export_stretch(ecg_run(seconds=2), "bed", output="new/", formats=["wfdb"])
    Path("new/bed_0-end.atr").touch()
    paths = export_stretch(beat_run(0, 3), "bed", output="new", formats=["wfdb"], overwrite=True)
    assert set(Path("new").iterdir()) == set(paths)
    assert [path.suffix for path in paths] == [".hea", ".cmon"]


@pytest.mark.parametrize("moves", [0, 2, 6])
def test_an_interrupted_export_leaves_the_older_files(monkeypatch, moves):
    export_stretch(beat_run(0, 3), "bed", output="out.csv")
    before, count, replace = contents(), itertools.count(), Path.replace

    def interrupted(old, new):
        if next(count) == moves:
            raise KeyboardInterrupt
        return replace(old, new)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        export_stretch([*beat_run(0, 9), Mark(1.0)], "bed", output="out.csv", overwrite=True)
    assert contents() == before


def test_reading_stops_soon_after_the_stretch():
    stream = iter(beat_run(0, 200))
    assert times(export_stretch(stream, "bed", 2, 4, "out.csv")[0]) == [2, 3]
    assert next(stream) == Beat(10, 1.0)


@pytest.mark.parametrize(
    ("stretch", "expected"), [((), range(10, 31)), ((2, 8), range(2, 6)), ((4, 13), range(10, 13))]
)
def test_of_a_stream_that_restarts_the_longest_part_is_kept(stretch, expected):
    info, *beats = beat_run(10, 30)
    withdrawn = [
        Alert(45.0, "vt", "cleared", "high", "the stream restarted"),
        Reading(45.0, "rate", None, "the stream restarted"),
    ]
    items = [*beat_run(0, 5), *beat_run(40, 45), info, *withdrawn, *beats]
    told = []
    paths = export_stretch(items, "bed", *stretch, output="out.csv", notify=told.append)
    assert list(map(times, paths[:3])) == [list(expected), [], []]
    assert "restarts" in told[0]

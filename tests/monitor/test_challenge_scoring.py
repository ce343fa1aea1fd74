"""Labels of whole records, and references other than `.atr`."""

import io

import numpy as np
import pytest
import wfdb

from monitor.evaluation.bedside import bedside_alarm
from monitor.evaluation.figures import SECTIONS
from monitor.evaluation.report import build_report, write_csv
from monitor.evaluation.strips import StripClasses, score_strip
from monitor.evaluation.study import plan_study, run_study
from monitor.evaluation.tables import format_report
from monitor.evaluation.tally import add_tallies
from sources.base import SourceError, SourceOptions
from tests.monitor.test_evaluation_scoring import alarms


def write_record(path, beats_s, seconds, *comments, annotator="atr", symbol="N"):
    """A wandering line with annotated beats, so that sensing has no part in the result."""
    line = np.sin(np.arange(seconds * 100) / 90)[:, None]
    where = {"write_dir": str(path.parent)}
    wfdb.wrsamp(path.name, 100, ["mV"], ["V5"], line, fmt=["16"], comments=[*comments], **where)
    samples = np.round(np.array(beats_s) * 100).astype(int)
    wfdb.wrann(path.name, "x", samples, [symbol] * len(samples), **where)
    path.with_suffix(".x").rename(path.with_suffix(f".{annotator}"))


def evaluated(path, options=None, export=None, **choices):
    (path.parent / "marker.py").write_text(MARKER)
    added = [str(path.parent / "marker.py")]
    study = plan_study(
        [str(path)], options or SourceOptions(beats="atr"), {}, None, detectors=added, **choices
    )
    run_study(study, 0.0, export, print, processes=1)
    return build_report(study, 0)


MARKER = """
from detectors import Detector

class Marker(Detector):
    def on_beat(self, beat):
        self.alert("vf", beat.label == "ventricular", "an annotated beat says so")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "db").mkdir()
    return tmp_path / "db"


@pytest.mark.parametrize(
    ("comment", "keepers"),
    [
        ("Asystole", {"asystole"}),
        ("Bradycardia", {"bradycardia", "asystole"}),
        ("Tachycardia", {"tachycardia", "vt", "vf"}),
        ("Ventricular_Tachycardia", {"vt", "vf"}),
        (" Ventricular_Flutter_Fib\r", {"vf"}),
    ],
)
def test_each_kind_of_bedside_alarm_is_kept_by_its_own_alerts(comment, keepers):
    alarm = bedside_alarm([comment, "True alarm"], 330)
    kinds = ("asystole", "bradycardia", "tachycardia", "vt", "vf", "af", "poor_signal")
    assert {k for k in kinds if alarm.score(alarms(k, (295,)))["bedside"]["tp"]} == keepers


@pytest.mark.parametrize(
    ("record_s", "span", "outcome"),
    [
        (330, (10, 284.5), "fp"),
        (330, (10, 284), "tn"),
        (330, (300, 305), "fp"),
        (330, (300.5,), "tn"),
        (90, (70, 75), "fp"),
        (90, (60, 73), "tn"),
    ],
)
def test_an_alarm_is_kept_in_the_16_s_before_the_bedsides(record_s, span, outcome):
    tallies = bedside_alarm(["Asystole", "False alarm"], record_s).score(alarms("asystole", span))
    assert tallies["bedside"].counts == tallies["bedside_asystole"].counts == {outcome: 1}


def test_a_kind_without_a_verdict_is_no_label():
    assert bedside_alarm(["Asystole"], 300) is None


@pytest.fixture
def bedside(folder):
    """In one block of ten, two true alarms that are kept. In another, one lost and one false."""
    for name, symbol, verdict in (
        ("f100s", "V", "True"),
        ("f109l", "V", "True"),
        ("f110s", "N", "True"),
        ("f111s", "N", "False"),
    ):
        comments = "Ventricular_Flutter_Fib", f"{verdict} alarm"
        write_record(folder / name, range(1, 30), 30, *comments, symbol=symbol)
    return folder


def test_the_2015_score_counts_a_lost_alarm_five_times_and_resamples_blocks_of_ten(bedside):
    report = evaluated(bedside, SourceOptions(beats="atr"), duration_s=30.0)
    figures = report["gross"][0]["bedside"]
    assert [figures[name] for name in ("tp", "fn", "fp", "tn")] == [2, 1, 0, 1]
    assert figures["score"] == pytest.approx(100 * 3 / 8)
    assert (figures["score_low"], figures["score_high"]) == pytest.approx((100 / 6, 100))
    lines = [" ".join(line.split()) for line in format_report(report, True).splitlines()]
    assert "db, gross vf 2 1 0 1 66.67 100.00 37.50" in lines
    write_csv(report, file := io.StringIO())
    assert "bedside_vf.fn" in file.getvalue()


@pytest.mark.parametrize("cut", [{"duration_s": 29.0}, {"start_s": 15.0}])
def test_a_run_that_misses_part_of_the_alarms_time_is_not_scored(bedside, cut):
    row = evaluated(bedside / "f100s", **cut)["records"][0]
    assert "bedside" not in row
    assert "not scored" in row["warnings"][0]


def test_strips_give_shares_by_class_and_f1():
    strips = [("af", "af"), ("af", "af"), ("af", ""), ("normal", ""), ("normal", "")]
    strips += [("normal", "af"), ("normal", "vt"), ("other", "af"), ("noisy", "poor_signal")]
    scored = [score_strip(truth, alarms(kind, (5, 6)) if kind else []) for truth, kind in strips]

    def figures(key):
        return SECTIONS[key].figures(add_tallies(each[key] for each in scored if key in each))

    assert figures("strips") == {"strips": 9, "f1_af": 4 / 7, "f1_normal": 4 / 7}
    assert figures("strips_af")["af_percent"] == pytest.approx(200 / 3)
    assert figures("strips_normal")["lethal_percent"] == 25
    assert figures("strips_noisy")["poor_signal_percent"] == 100


def test_strips_are_scored_by_the_labels_beside_them(folder):
    for name, symbol in (("A1", "V"), ("A2", "N"), ("A3", "V")):
        write_record(folder / name, range(1, 10), 10, symbol=symbol)
    (folder / "REFERENCE.csv").write_text("A1,N\nA2,N\nA4,A\n")
    figures = evaluated(folder)["gross"][0]["strips_normal"]
    assert (figures["strips"], figures["lethal"]) == (2, 1)


@pytest.mark.parametrize(
    ("where", "data"),
    [
        ("A00/REFERENCE.csv", b"A00001,A\nA00002,~"),
        ("A00/REFERENCE.csv", b"\xef\xbb\xbfA00001 , A \r\n\r\n A00002,~\r\n"),
        ("A00/REFERENCE.csv", 'record;class\n"A00001.mat";a\nA00002;~\n'.encode("utf-16")),
        ("A00/REFERENCE.csv", b"A00/A00001,A\nA01/A00001,N\nA07/A00002,~\n"),
        ("REFERENCE.csv", b"A00/A00001,A\nA00\\A00002,~\n"),
        ("A00/REFERENCE.csv", b"A,a00001\n~,a00002\n"),
        ("REFERENCE-v3.csv", b"A00001,A\nA00002,~\n"),
    ],
)
def test_the_labels_may_be_laid_out_in_many_ways(tmp_path, where, data):
    (tmp_path / "A00").mkdir()
    (tmp_path / where).write_bytes(data)
    found = [StripClasses().of(tmp_path / "A00" / f"A0000{number}") for number in (1, 2, 3)]
    assert found == ["af", "noisy", None]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"A1,X\nA2,N\n", "line 1: expected a record and its class .* 'A1' and 'X'"),
        (b"A1,N\n\nA2", "line 3: expected"),
        (b"A1,N\nA1,A\n", "line 2: A1 is listed again"),
        (b"", "lists no records"),
        (b"\xff" * 200_000, "is damaged"),
    ],
    ids=["class", "cut", "twice", "empty", "binary"],
)
def test_damaged_labels_stop_the_study_with_one_error(folder, data, message):
    write_record(folder / "A1", [1, 2], 3)
    (folder / "REFERENCE.csv").write_bytes(data)
    with pytest.raises(SourceError, match=f"REFERENCE.csv.* {message}"):
        evaluated(folder)


def test_another_challenges_labels_are_left_alone(folder):
    (folder / "REFERENCE.csv").write_text("Recording,First_label\nA1,5\nA2,1\n")
    assert StripClasses().of(folder / "A1") is None


@pytest.mark.parametrize("annotator", ["qrs", "ii", "v5"])
def test_without_atr_another_annotator_is_the_reference_where_it_has_marks(folder, annotator):
    write_record(folder / "r", range(1, 10), 10, annotator="found")
    write_record(folder / "r", [3, 4, 4.5, 6], 10, annotator=annotator)
    row = evaluated(folder, SourceOptions(beats="found"))["records"][0]
    assert [row["qrs"][name] for name in ("tp", "fn", "fp")] == [3, 1, 1]
    assert f"the reference is .{annotator}" in row["warnings"][0]


def test_a_named_reference_outranks_atr(folder):
    write_record(folder / "r", range(1, 10), 10)
    write_record(folder / "r", [3, 4], 10, annotator="mine")
    report = evaluated(folder, SourceOptions(beats="atr", reference="mine"))
    assert report["records"][0]["qrs"]["tp"] == 2


def test_only_a_wfdb_record_has_annotators(folder):
    (folder / "rr.txt").write_text("800\n" * 20)
    report = evaluated(folder / "rr.txt", SourceOptions(reference="qrs"))
    assert "--reference needs a WFDB record" in report["errors"][0]["error"]


def test_paced_beats_are_exported_as_such(folder, tmp_path):
    write_record(folder / "r", range(1, 10), 10, symbol="/")
    report = evaluated(folder, export=tmp_path / "out")
    assert report["records"][0]["paced_beats"]["tp"] == 9
    assert wfdb.rdann(str(tmp_path / "out/r"), "cmon").symbol.count("/") == 9

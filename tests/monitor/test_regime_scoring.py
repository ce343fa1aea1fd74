"""The truth about regimes, their scores, and where the commands show them."""

import json

import numpy as np
import pytest
from pytest import approx

from detectors import Alert, Reading
from monitor.collector.observation import Observation
from monitor.collector.regimes import Stretch
from monitor.collector.spans import Spans
from monitor.evaluation.cultures import read_doublings
from monitor.evaluation.regimes import RegimeScorer, Truth, true_regimes
from monitor.evaluation.scoring import score_expectations
from sources import SourceError, StreamInfo
from sources.events import REGIMES, Frame
from sources.scenario import Expectation, load_scenario
from tests.detectors.beat_streams import lead_events, tissue_events
from tests.detectors.systems import ramped_map
from tests.support import in_process, json_lines


def test_the_truth_follows_the_tips():
    rng = np.random.default_rng(0)

    def tips(t):
        tip = 0.5 + 0.5j + 0.08 * np.exp(23j * t) + 0.07 * np.exp(-5j * t) * (t > 10)
        extra = rng.integers(1, 9) * (t > 20)
        places = [(tip.real, tip.imag), *rng.random((extra, 2))] * (t < 30)
        return tuple((round(256 * x) / 256, round(256 * y) / 256) for x, y in places)

    frames = [Frame(t, 1, 1, b"\0", tips(t)) for t in np.arange(0, 40, 0.05).tolist()]
    seen = Observation.of([*tissue_events([[0.25] * 120] * 4, 40), *frames])
    found = true_regimes(seen, "").stretches
    assert [each.regime for each in found] == ["steady", "quasiperiodic", "chaotic", "silent"]
    assert [each.start_s for each in found] == approx([0, 10, 20, 30], abs=1.5)


def transition(t, before, after):
    return Alert(t, "transition", "raised", "medium", "", "transition", before, after)


def test_scores_by_hand():
    seen = Observation.of([StreamInfo(0.0), *lead_events([0.5] * 200)])
    truth = Truth([Stretch(0, 60, "steady"), Stretch(60, 100, "chaotic")], 2, 5, 8)
    named = [(7, "steady"), (20, "alternans"), (23, "steady"), (64, "chaotic")]
    readings = [Reading(t, "regime", REGIMES.index(name), name) for t, name in named]
    alerts = [transition(20, "steady", "alternans"), transition(64, "steady", "chaotic")]
    for t, state in ((10, "raised"), (15, "cleared"), (50, "raised"), (64, "cleared")):
        alerts.append(Alert(t, "early_warning", state, "low", ""))
    scores = RegimeScorer(seen, truth).score(readings, alerts)
    # Scored: 5 to 58 s and 65 to 100 s. Unknown until 7 s, and wrong for 3 s.
    assert scores["regimes"].counts == {"scored_s": 88, "right_s": 83, "known_s": 86}
    changes, warnings = scores["regime_changes"], scores["early_warnings"]
    assert changes.counts == {"changes": 1, "in_time": 1, "stray": 1, "stray_chaotic": 0}
    assert (changes.delays_s, changes.delays_beats) == ([4], [8])
    assert warnings.counts == {"losses": 1, "in_time": 1, "false": 1, "stable_s": 50}
    assert (warnings.delays_s, warnings.delays_beats) == ([10], [20])


def test_an_expectation_may_name_the_regimes():
    expected = [Expectation(kind="transition", from_s=0, to_s=9, to_regime="chaotic")]
    alerts = [transition(2, "steady", "steady"), transition(5, "steady", "chaotic")]
    tally = score_expectations(alerts, expected, Spans([(0, 10)]))
    assert (tally["met"], tally["unexpected"], tally.delays_s) == (1, 1, [5])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('kind = "transition"\nto = "chaos"', "unknown regime 'chaos'"),
        ('kind = "vf"\nto = "silent"', "only kind"),
    ],
)
def test_a_wrong_expectation_is_refused(tmp_path, keys, message):
    text = f'[source]\nkind = "synthetic"\n[[expect]]\nfrom_s = 1\nto_s = 2\n{keys}\n'
    (path := tmp_path / "wrong.toml").write_text(text)
    with pytest.raises(SourceError, match=message):
        load_scenario(path)


@pytest.fixture
def cultures(tmp_path):
    doubling, onset = ramped_map("logistic", 0, doubles=True)
    np.savetxt(tmp_path / "a.txt", doubling, "%.4f")
    np.savetxt(tmp_path / "b.txt", ramped_map("logistic", 0, doubles=False)[0], "%.4f")
    (tmp_path / "notes.txt").write_text("Plated on day 7\n")
    (tmp_path / "transitions.csv").write_text(f"file,transition_beat\na.txt,{onset}\nb.txt,\n")
    return tmp_path


def test_evaluate_scores_a_folder_of_cultures_with_each_setting(cultures):
    options = "--profile", "culture", "--vary", "transition.alternans_beats=16,1000", "--json"
    result = in_process("evaluate", cultures, *options)
    assert result.returncode == 0, result.stderr
    usual, never = json.loads(result.stdout)["gross"]
    assert (usual["regime_changes"]["named"], never["regime_changes"]["named"]) == (1, 0)
    assert (usual["early_warnings"]["in_time"], usual["early_warnings"]["false"]) == (1, 0)
    assert usual["regimes"]["right_percent"] > never["regimes"]["right_percent"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"name,transition_beat\na.txt,5\n", "needs the columns"),
        (b"file,transition_beat\na.txt,soon\n", "of a.txt is 'soon'"),
    ],
)
def test_bad_labels_say_what_is_wrong(tmp_path, content, message):
    (tmp_path / "transitions.csv").write_bytes(content)
    with pytest.raises(SourceError, match=message):
        read_doublings(tmp_path)


def test_another_file_of_that_name_is_left_alone(tmp_path):
    (tmp_path / "transitions.csv").write_bytes(b"t,reason\n1.5,caf\xe9\n")
    assert read_doublings(tmp_path) == {}


@pytest.mark.parametrize(
    ("between", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")]
)
def test_labels_are_read_as_spreadsheets_save_them(tmp_path, between, encoding):
    text = "File,Transition_beat\r\na.txt,5.0\r\n\r\nb.txt,\r\n".replace(",", between)
    (tmp_path / "transitions.csv").write_bytes(text.encode(encoding))
    assert read_doublings(tmp_path) == {"a.txt": 5, "b.txt": None}


def test_json_lines_and_the_report_say_what_changed(cultures):
    source = cultures / "a.txt", "--profile", "culture"
    rows = json_lines(in_process("run", *source, "--json", "--speed", "max"), "alert")
    assert {(row["kind"], row.get("from", ""), row.get("to", "")) for row in rows} == {
        ("early_warning", "", ""),
        ("transition", "steady", "alternans"),
    }
    result = in_process("analyze", *source, "--json", "--report", report := cultures / "a.html")
    values = json.loads(result.stdout)
    assert [each["regime"] for each in values["regimes"]] == ["steady", "alternans"]
    assert (values["regime"], values["alerts"][-1]["to"]) == ("steady", "alternans")
    assert "steady, alternans from " in report.read_text()


@pytest.mark.parametrize("scenario", ["demo", "pacing-ramp"])
def test_a_shipped_story_is_told_as_it_happens(scenario):
    duration = ["--duration", "48"] * (scenario == "demo")
    result = in_process("evaluate", scenario, "--json", *duration)
    (gross,) = json.loads(result.stdout)["gross"]
    assert gross["expect"]["met"] == gross["expect"]["expected"] >= 3
    assert gross["expect"]["unexpected"] == gross["regime_changes"]["stray"] == 0
    assert gross["regimes"]["right_percent"] > 95
    assert gross["early_warnings"]["warned"] == 1


def test_a_sweep_shows_each_regime(tmp_path):
    options = "--vary", "pacing_cycle_s=0.3,30", "--transient", "10", "--duration", "14"
    result = in_process("sweep", "pacing-ramp", *options, "--output", tmp_path / "out.csv")
    assert result.returncode == 0, result.stderr
    last_words = {line.split()[0]: line.split()[-1] for line in result.stdout.splitlines() if line}
    assert (last_words["0.3"], last_words["30"]) == ("steady", "silent")
    assert "regime.alternans" in (tmp_path / "out.csv").read_text()

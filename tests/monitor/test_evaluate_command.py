"""`cardiomon evaluate`, with its comparison of detectors and settings."""

import csv
import io
import json
import shlex
import sys

import numpy as np
import pytest

from detectors.base import SettingError
from detectors.registry import find_detectors
from monitor.cli import main
from monitor.evaluation.report import build_report
from monitor.evaluation.study import plan_study, run_study
from monitor.jobs.variation import parse_variation
from sources.base import SourceOptions
from tests.monitor.rules import FAST
from tests.support import cardiomon, in_process, json_lines

SINUS, EPISODE = [800] * 200, [300] * 20


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """ICD logs of three patients. The third's episode is slow, and their control has a burst."""
    monkeypatch.chdir(tmp_path)
    find_detectors.cache_clear()
    series = {
        "0001.vf1": SINUS + EPISODE,
        "0001.vt1": SINUS + EPISODE + EPISODE,
        "0001.mr1": SINUS,
        "0002.vf1": SINUS + EPISODE,
        "0003.vt1": SINUS + [450] * 20,
        "0003.mr1": SINUS[:100] + [350] * 8 + SINUS[:100],
    }
    (tmp_path / "logs").mkdir()
    for name, intervals in series.items():
        (tmp_path / "logs" / name).write_text("\n".join(map(str, intervals)))
    (tmp_path / "fast.py").write_text(FAST)
    return tmp_path


def study(paths, *detectors, vary=None, seed=0, **assignments):
    variation = parse_variation([vary]) if vary else None
    planned = plan_study(paths, SourceOptions(), assignments, variation, detectors=detectors)
    run_study(planned, None, None, print, processes=1)
    return build_report(planned, seed)


@pytest.fixture
def evaluate(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cardiomon", "evaluate", *arguments, "--jobs", "1"])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run


def test_a_rule_is_scored_by_its_episodes_lead_and_inappropriate_detections(logs):
    rule = study(["logs"], "fast.py")["comparison"][0]
    assert (rule["detector"], rule["patients"]) == ("fast", 3)
    assert (rule["found"], rule["episodes"], rule["inappropriate"]) == (3, 4, 1)
    # It fires on the fifth of twenty intervals of 0.3 s.
    assert rule["median_lead_s"]["value"] == pytest.approx(15 * 0.3)
    assert rule["inappropriate_per_day"]["value"] == pytest.approx(86400 / 322.8)


def test_detectors_are_not_compared_without_labels(logs):
    (logs / "logs/0001.vf1").rename(logs / "rr.txt")
    report = study(["rr.txt"], "fast.py")
    assert report["gross"][0]["alerts"]["fast"]["raised"] == 1
    assert report["comparison"] == []


def test_the_bootstrap_draws_patients_and_follows_its_seed(logs):
    for number in range(2, 10):
        (logs / "logs" / f"0001.vf{number}").write_bytes((logs / "logs/0001.vf1").read_bytes())
    report = study(["logs"], "fast.py")
    # One resample in 27 holds only the third patient. By episode, 1 miss in 12 could not give 0.
    assert report["comparison"][0]["found_percent"] == {
        "value": pytest.approx(100 * 11 / 12),
        "low": 0,
        "high": 100,
    }
    assert report == study(["logs"], "fast.py")


def test_a_disagreement_comes_with_the_command_that_replays_it(logs):
    rows = study(["logs/0003.vt1"], "fast.py", vary="limit_s=0.4,0.5")["disagreements"]
    assert len(rows) == 1
    detected = rows[0]["detected_s"]
    assert detected["fast limit_s=0.4"] is None
    assert detected["fast limit_s=0.5"] == pytest.approx(160 + 5 * 0.45)
    words = shlex.split(rows[0]["replay"].replace("=0.4", "=0.5"))
    alerts = json_lines(in_process(*words[1:], "--json", "--speed", "max"), "alert")
    assert [a["t"] for a in alerts if a["kind"] == "fast"] == [pytest.approx(160 + 5 * 0.45)]


FOLLOWER = """
from detectors import Detector

class Follower(Detector):
    def on_beat(self, beat):
        self.alert("long_run", (self.readings.get("run") or 0) > 6)
"""
FRAGILE = FAST.replace("self.report(", "assert self.run < 3 * self.needed\n        self.report(")


@pytest.mark.parametrize(
    ("rule", "key", "values"),
    [
        (FAST, "fast.needed", ["3", "10", "30"]),
        (FAST, "fast.limit_s", ["0.32", "0.5"]),
        (FRAGILE, "fast.needed", ["30", "3"]),
        (FRAGILE, "fast.needed", ["3", "30"]),
        (FAST, "icd.vf_count", ["30", "12"]),
    ],
    ids=["same readings", "other readings", "one fails", "the first fails", "built in"],
)
def test_varied_settings_score_as_separate_runs_do(logs, rule, key, values):
    (logs / "fast.py").write_text(rule)
    (logs / "follower.py").write_text(FOLLOWER)
    arguments = (["logs"], "icd", "fast.py", "follower.py")
    together = study(*arguments, vary=f"{key}={','.join(values)}")["gross"]
    raised = [{kind: row["alerts"][kind]["raised"] for kind in row["alerts"]} for row in together]
    assert raised[0] != raised[-1]
    for value, counts in zip(values, raised, strict=True):
        alone = study(*arguments, **{key: value})["gross"][0]["alerts"]
        assert {k: n for k, n in counts.items() if n} == {
            kind: each["raised"] for kind, each in alone.items() if each["raised"]
        }


def test_the_other_detectors_run_once_however_many_settings(logs, capsys):
    (logs / "follower.py").write_text(FOLLOWER + "\n    def start(self):\n        print('once')\n")
    study(["logs/0001.vf1"], "fast.py", "follower.py", vary="needed=1:20:1")
    assert capsys.readouterr().err.count("once") == 1


def test_workers_give_the_same_result_and_bad_records_do_not_stop_the_rest(logs):
    (logs / "logs/broken.hea").write_text("not a header\n")
    (logs / "logs/0009.mr1").write_text("\n".join(["1990"] * 100))
    (logs / "monitor.py").write_text("raise SystemExit('the wrong monitor')")
    crash = "import os\n" + FAST + "        if (beat.interval or 0) > 1.9: os._exit(7)\n"
    (logs / "crash.py").write_text(crash)
    result = cardiomon("evaluate", "logs", "--detector", "crash.py", "--json", "--jobs", 2)
    report = json.loads(result.stdout)
    assert result.returncode == 2
    assert result.stderr.endswith("error: 2 of 8 records could not be scored\n")
    assert [each["record"] for each in report["errors"]] == ["logs/0009.mr1", "logs/broken"]
    assert "status 7" in report["errors"][0]["error"]
    (logs / "logs/0009.mr1").unlink()
    expected = study(["logs"], "fast.py")
    assert (report["gross"], report["comparison"]) == (expected["gross"], expected["comparison"])


def test_a_failing_rule_is_reported_with_its_line(logs, evaluate):
    (logs / "fast.py").write_text(FAST + "        1 / 0\n")
    status, _, errors = evaluate("logs", "--detector", "fast.py")
    assert status == 0
    assert "and 5 more: fast stopped: fast.py, line 16: ZeroDivisionError" in errors


@pytest.mark.parametrize(("duration", "labelled"), [("100", False), ("999", True)])
def test_a_log_that_is_cut_short_holds_no_episode(logs, evaluate, duration, labelled):
    _, output, errors = evaluate("logs/0001.vf1", "--duration", duration, "--json")
    assert ("transition_episodes" in json.loads(output)["gross"][0]) == labelled
    assert ("not judged" in errors) != labelled


def test_tables_csv_and_figure(logs, evaluate):
    (logs / "logs/0002.vf1").rename(logs / "logs/=1+2.vf1")
    options = ("logs", "--detector", "fast.py", "--vary", "limit_s=0.32,0.5")
    status, table, _ = evaluate(*options, "--figure", "trade.svg")
    assert status == 0
    assert "3/4" in table and "4/4" in table and "stray" not in table
    assert "Inappropriate detections a day" in (logs / "trade.svg").read_text()
    rows = list(csv.DictReader(io.StringIO(evaluate(*options, "--csv")[1])))
    assert "'=1+2.vf1" in {row["record"] for row in rows}
    assert [row["found"] for row in rows if row["detector"] == "fast"] == ["3", "4"]


def test_a_scenario_is_scored_by_its_annotations_and_expectations(logs, evaluate):
    import wfdb

    (logs / "vt.toml").write_text(
        "duration_s = 60\nadd_detectors = ['fast.py']\n[source]\nkind = 'synthetic'\n"
        "[[timeline]]\nat_s = 30\nset = { rhythm = 'vt' }\n"
        "[[expect]]\nkind = 'fast'\nfrom_s = 30\nto_s = 40\n"
        "[[expect]]\nkind = 'asystole'\nfrom_s = 0\nto_s = 20\n"
    )
    status, output, _ = evaluate("vt.toml", "--json", "--export", "out")
    total = json.loads(output)["gross"][0]
    assert status == 0
    assert (total["expect"]["expected"], total["expect"]["met"]) == (2, 1)
    assert total["vt_alarmed"]["episodes"] == 1
    assert total["qrs"]["se"] > 95
    exported = wfdb.rdann("out/vt", "cmon")
    assert np.isin(exported.symbol, list("NVQ")).sum() == total["qrs"]["tp"] + total["qrs"]["fp"]


def test_a_shells_star_names_each_record_once(tmp_path):
    files = [tmp_path / f"100.{suffix}" for suffix in ("atr", "dat", "hea")]
    for file in files:
        file.touch()
    planned = plan_study([*map(str, files), str(tmp_path)], SourceOptions(), {}, None)
    assert [record.name for record in planned.records] == ["100"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nothing"], "no such file"),
        (["logs", "--vary", "fast.limit_s"], "KEY=A,B,C"),
        (["logs", "--vary", "icd.vf_count=1,2"], "add --detector icd"),
        (["logs", "--detector", "icd", "--vary", "icd.vf_count=12,x"], "vf_count=x"),
        (["logs", "--vary", "a=1,2", "--set", "a=3"], "both --set and --vary"),
        (["logs", "--figure", "f.png"], "needs --vary"),
        (["logs", "--detector", "icd", "--figure", "f.doc"], ".png"),
        (["logs", "--json", "--csv"], "not both"),
        (["logs", "--start", "9999"], "9999"),
        (["logs", "--scheduler", "bogus://x"], "no Dask scheduler at bogus://x"),
        (["logs", "--learning", "nan"], "--learning"),
    ],
)
def test_bad_input_is_one_line(logs, evaluate, arguments, cause):
    status, output, errors = evaluate(*arguments)
    assert (status, output) == (2, "")
    assert errors.count("error:") == 1 and cause in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("matplotlib", "--figure=f.png", "[plots]"), ("distributed", "--scheduler=x", "[cluster]")],
)
def test_a_missing_extra_is_named(logs, evaluate, monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    status, _, errors = evaluate("logs", "--detector", "icd", option)
    assert status == 2
    assert len(errors.splitlines()) == 1 and extra in errors


@pytest.mark.parametrize(
    "text", ["=1", "a=", "a=1:2", "a=2:1:1", "a=0:1:0", "a=0:nan:1", "a=0:1e9:1"]
)
def test_bad_ranges_are_refused(text):
    with pytest.raises(SettingError):
        parse_variation([text])

"""`cardiomon run` from outside, with its real processes and sockets."""

import os

import pytest

from detectors import Alert, Reading
from monitor import watch
from sources import Beat
from tests.support import DATA, cardiomon, json_lines, needs_data

INDICATORS = {"skewness", "benford_ks", "lyapunov", "entropy_delta"}
KEYS = {
    "beat": {"site", "interval"},
    "reading": {"name", "value"},
    "alert": {"kind", "state", "priority", "reason"},
    "gap": {"reason"},
}


def defined(rows):
    return {row["name"] for row in rows if row["type"] == "reading" and row["value"] is not None}


def test_sockets_and_speed_change_nothing_even_in_a_folder_that_shadows_our_packages(tmp_path):
    for name in ("monitor.py", "sources/__init__.py", "detectors/__init__.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("raise SystemExit('the wrong package')")
    command = ("run", "arrhythmias", "--json", "--start", 20, "--duration", 200, "--speed")
    rows = json_lines(cardiomon(*command, "max", cwd=tmp_path))
    assert json_lines(cardiomon(*command, 150)) == rows

    direct = watch("arrhythmias", start_s=20, duration_s=200)
    expected = [
        (item.t, getattr(item, "value", None))
        for item in direct
        if isinstance(item, Beat | Reading | Alert)
    ]
    assert [(row["t"], row.get("value")) for row in rows if row["type"] != "gap"] == expected
    assert defined(rows) >= INDICATORS
    for row in rows:
        assert row.keys() >= {"type", "stream", "t"} | KEYS[row["type"]]
        assert row["stream"] == "arrhythmias"
        assert 19.5 <= row["t"] <= 220


@needs_data
def test_cu01_alerts_within_ten_seconds_of_its_vf():
    import wfdb

    marks = wfdb.rdann(str(DATA / "cudb/cu01"), "atr")
    onset_s = marks.sample[marks.symbol.index("[")] / marks.fs
    rows = json_lines(cardiomon("run", DATA / "cudb/cu01", "--json", "--speed", "max"))
    raised = [row for row in rows if row.get("state") == "raised" and row["priority"] == "high"]
    assert onset_s <= raised[0]["t"] <= onset_s + 10
    assert defined(rows) >= INDICATORS


def test_without_a_terminal_alerts_are_plain_lines_and_names_stay_text(tmp_path):
    path = tmp_path / "[red]\x1b[2J.txt"
    path.write_text("800\n" * 20 + "2000\n" * 20)
    result = cardiomon("run", path, path, "--speed", "max")
    assert result.returncode == 0
    assert "[red]\ufffd[2J  **" in result.stdout
    assert "[red]\ufffd[2J-2  **" in result.stdout
    assert "bradycardia raised" in result.stdout
    assert "\x1b" not in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere/100"], "nowhere/100: no such file"),
        (["run", "demmo"], "did you mean 'demo'"),
        (["run", "sinus", "--speed", "fast"], "--speed"),
        (["run", "sinus", "--duration", "-1"], "--duration"),
        (["run", "sinus", "--detector", "nope"], "unknown detector 'nope'"),
        (["run", "ftp://x"], "unknown kind of source 'ftp:'"),
        (["run", "tcp://127.0.0.1"], "not an address"),
        (["run", "missing.mcap"], "No such file"),
        (["run"], "Missing argument"),
        (["walk"], "No such command"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message):
    result = cardiomon(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


PLUG_IN = """
from detectors import Detector
from sources import Beat, Source, SourceError, StreamInfo

class Metronome(Source):
    name = "metronome"

    def __init__(self, location, options, notify):
        self.interval = float(location)

    def events(self, start_s=0.0):
        yield StreamInfo(start_s)
        yield from (Beat(start_s + n * self.interval, self.interval) for n in (1, 2, 3))
        raise SourceError("the spring ran down")

class Echo(Detector):
    def on_beat(self, beat):
        print("this must not reach the JSON")
        self.report("echo", beat.interval)
        self.request_therapy("shock")
"""


@pytest.mark.parametrize("prefix", ["metronome", "ble"])
def test_another_package_adds_a_source_and_a_detector(tmp_path, prefix):
    (tmp_path / "plug.py").write_text(PLUG_IN)
    (info := tmp_path / "plug-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plug\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        f"[cardiomon.sources]\n{prefix} = plug:Metronome\n[cardiomon.detectors]\necho = plug:Echo\n"
    )
    result = cardiomon(
        *("run", f"{prefix}:0.7", "--detector", "echo", "--json", "--speed", "max"),
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
    )
    assert result.returncode == 2
    assert result.stderr.endswith("error: the spring ran down\n")
    result.returncode = 0
    rows = json_lines(result)
    assert [row["value"] for row in rows if row.get("name") == "echo"] == [0.7] * 3
    assert [row["delivered"] for row in rows if row["type"] == "therapy"] == [False] * 3


def test_list_names_what_can_be_used():
    text = cardiomon("list").stdout
    for word in ("demo", "skewness", "window=", "cyton", "Serial ports"):
        assert word in text

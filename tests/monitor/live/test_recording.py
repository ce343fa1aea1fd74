import contextlib
import json
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader

from monitor.plan import plan_stream
from sources import Beat, SourceError
from tests.monitor.live.conftest import is_gone
from tests.support import cardiomon, json_lines, wait_for

VERSION_1 = Path(__file__).with_name("version1.mcap")


def replay(path, *options):
    return json_lines(cardiomon("run", path, "--json", "--speed", "max", *options))


def of_stream(rows, name):
    return [row for row in rows if row["stream"] == name]


def test_a_replay_repeats_the_run_with_its_settings_unless_they_are_changed(tmp_path, rr_file):
    path = tmp_path / "run.mcap"
    options = ("--duration", 150, "--detector", "icd", "--set", "skewness.window=20")
    live = replay("arrhythmias", rr_file, *options, "--record", path)
    again = replay(path)
    for name in ("arrhythmias", "rr"):
        assert of_stream(again, name) == of_stream(live, name) != []
    assert replay(path, "--channel", "rr", "--set", "skewness.window=64") != of_stream(live, "rr")

    with path.open("rb") as file:
        messages = NonSeekingReader(file).iter_messages(["/rr/outputs"], log_time_order=False)
        stored = [output for *_, message in messages for output in json.loads(message.data)]
    assert [(o["t"], o["value"]) for o in stored if o["type"] == "reading"] == [
        (row["t"], row["value"]) for row in of_stream(live, "rr") if row["type"] == "reading"
    ]


def test_a_recording_reaches_the_disk_as_it_runs_and_survives_kill_9(launch, rr_file, tmp_path):
    monitor = launch("run", rr_file, "--json", "--record", tmp_path / "run.mcap")
    shown_s = monitor.expect(lambda row: row["t"] > 2, type="beat")["t"]

    def is_on_disk():
        with contextlib.suppress(SourceError):
            return shown_s in [beat.t for beat in beats_of(tmp_path / "run.mcap")]

    wait_for(is_on_disk)
    (child,) = monitor.children()
    child.suspend()
    monitor.process.kill()
    monitor.finish()
    wait_for(lambda: is_gone(child))
    result = cardiomon("run", tmp_path / "run.mcap", "--json", "--speed", "max")
    assert "cut short" in result.stderr
    seen = [row["t"] for row in monitor.rows if row["type"] == "beat"]
    kept = [row["t"] for row in json_lines(result, "beat")]
    assert kept[: len(seen)] == seen[: len(kept)]
    assert shown_s in kept


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_raises_an_alert_and_monitoring_goes_on(rr_file, tmp_path):
    (tmp_path / "full.mcap").symlink_to("/dev/full")
    rows = replay(rr_file, "--record", tmp_path / "full.mcap", "--overwrite")
    (failed,) = [row for row in rows if row.get("kind") == "recording_failed"]
    assert "No space left" in failed["reason"]
    assert len([row for row in rows if row.get("interval")]) == 1400


def test_an_existing_file_is_kept_unless_a_run_really_overwrites_it(rr_file, tmp_path):
    path = tmp_path / "run.mcap"
    path.write_bytes(VERSION_1.read_bytes())
    for source, options, message in (
        (rr_file, [], "--overwrite"),
        (tmp_path / "missing", ["--overwrite"], "no such file"),
        (path, ["--overwrite"], "is being played"),
    ):
        result = cardiomon("run", source, "--record", path, *options)
        assert result.returncode == 2
        assert message in result.stderr
        assert path.read_bytes() == VERSION_1.read_bytes()
    replay(rr_file, "--duration", 5, "--record", path, "--overwrite")
    assert len(beats_of(path)) < 15


def beats_of(path):
    return [event for event in plan_stream(str(path)).open().events() if isinstance(event, Beat)]


def test_a_recording_of_format_version_1_replays():
    """Made by `cardiomon run sinus --duration 40 --set heart_rate_bpm=160 --set rate_hz=125`."""
    rows = replay(VERSION_1)
    intervals = [row["interval"] for row in rows if row.get("interval")]
    assert sum(intervals) == pytest.approx(40, abs=3)
    assert 60 * len(intervals) / sum(intervals) == pytest.approx(160, rel=0.05)
    assert any(row.get("kind") == "tachycardia" for row in rows)


def test_a_file_cut_anywhere_gives_its_first_beats_or_one_error(tmp_path):
    whole, beats, counts = VERSION_1.read_bytes(), beats_of(VERSION_1), set()
    for length in range(0, len(whole), len(whole) // 60):
        (path := tmp_path / f"{length}.mcap").write_bytes(whole[:length])
        try:
            kept = beats_of(path)
        except SourceError as error:
            assert "cut short" in str(error) or "not an MCAP" in str(error)
        else:
            assert kept == beats[: len(kept)]
            counts.add(len(kept))
    assert len(counts) > 3


def test_a_flipped_byte_is_noticed(tmp_path):
    data = bytearray(VERSION_1.read_bytes())
    data[len(data) // 2] ^= 0xFF
    (tmp_path / "bad.mcap").write_bytes(data)
    with pytest.raises(SourceError, match="is damaged"):
        beats_of(tmp_path / "bad.mcap")

"""Sources that die, monitors that are ended, and streams that must not hold each other up."""

import os
import pty
import select
import signal
import subprocess

import psutil
import pytest

from sources.recording.reader import read_contents
from tests.monitor.live.conftest import is_gone
from tests.support import CARDIOMON, wait_for


def has_rate(row):
    return row.get("name") == "heart_rate" and row["value"] is not None


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_lost_source_blanks_the_values_and_resumes_with_a_gap(launch, rr_file, fault):
    monitor = launch("run", rr_file, "--json", "--speed", 5)
    monitor.expect(has_rate)
    (child,) = monitor.children()
    child.send_signal(fault)
    lost = monitor.expect(kind="source_lost", state="raised")
    monitor.expect(name="heart_rate", value=None)
    if fault == signal.SIGSTOP:
        child.resume()
    monitor.expect(kind="source_lost", state="cleared")
    monitor.expect(type="gap")
    beat = monitor.expect(type="beat")
    assert beat["interval"] is None
    assert lost["t"] - 0.01 <= beat["t"] < lost["t"] + 1
    monitor.expect(has_rate)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_leaves_a_whole_recording_and_no_orphan(launch, rr_file, tmp_path, ending):
    monitor = launch("run", rr_file, "--json", "--record", tmp_path / "run.mcap")
    monitor.expect(type="beat")
    (child,) = monitor.children()
    monitor.process.send_signal(ending)
    status, errors = monitor.finish()
    assert (status, "Traceback" in errors) == (0, False)
    assert is_gone(child)
    assert read_contents(tmp_path / "run.mcap").finished


def test_a_reader_that_leaves_ends_the_run_cleanly(rr_file, tmp_path):
    command = [CARDIOMON, "run", rr_file, "--json", "--record", tmp_path / "run.mcap"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as monitor:
        monitor.stdout.readline()
        (child,) = psutil.Process(monitor.pid).children()
        monitor.stdout.close()
        assert b"rror" not in monitor.stderr.read()
        assert monitor.wait() == 0
    assert is_gone(child)
    assert read_contents(tmp_path / "run.mcap").finished


@pytest.mark.parametrize("ending", ["ctrl+c", "hang up"])
def test_the_dashboard_in_a_real_terminal_ends_cleanly(rr_file, tmp_path, ending):
    master, slave = pty.openpty()
    command = ["setsid", "--ctty", CARDIOMON, "run", rr_file, "--record", tmp_path / "run.mcap"]
    monitor = subprocess.Popen(command, stdin=slave, stdout=slave, stderr=slave)
    os.close(slave)
    screen = bytearray()

    def shows(text):
        if select.select([master], [], [], 0.1)[0]:
            screen.extend(os.read(master, 1 << 16))
        return text in screen

    try:
        # The source, and the pass that draws the overview.
        wait_for(lambda: shows(b"read ") or shows(b" in all"))
        children = psutil.Process(monitor.pid).children()
        wait_for(lambda: shows(b"link ok") and (tmp_path / "run.mcap").stat().st_size > 1000)
        if ending == "ctrl+c":
            os.write(master, b"\x03")
            leave_alternate_screen = b"\x1b[?1049l"
            wait_for(lambda: shows(leave_alternate_screen))
            monitor.wait(30)
        os.close(master)
        assert monitor.wait(30) == 0
    finally:
        monitor.kill()
    assert all(map(is_gone, children))
    assert read_contents(tmp_path / "run.mcap").finished


STUCK = """
import threading
from detectors import Detector

class Stuck(Detector):
    stuck: bool = False

    def on_beat(self, beat):
        if self.stuck:
            threading.Event().wait()
"""


def test_a_stuck_detector_delays_no_other_stream_in_the_process_that_they_share(launch, tmp_path):
    (tmp_path / "stuck.py").write_text(STUCK)
    (tmp_path / "slow.txt").write_text("800\n" * 20000 + "2000\n" * 20)
    (tmp_path / "two.toml").write_text(
        'add_detectors = ["stuck.py"]\n'
        '[[streams]]\nname = "held"\nsource = "slow.txt"\nset.stuck.stuck = true\n'
        '[[streams]]\nname = "free"\nsource = "slow.txt"\n'
    )
    monitor = launch("run", tmp_path / "two.toml", "--json", "--speed", "max")
    monitor.expect(stream="free", kind="bradycardia", state="raised")
    assert not [row for row in monitor.rows if row["stream"] == "held" and row["type"] == "beat"]
    assert len(monitor.children()) == 1
    monitor.process.terminate()
    assert monitor.finish()[0] == 0

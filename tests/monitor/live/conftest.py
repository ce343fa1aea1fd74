import contextlib
import json
import queue
import socket
import subprocess
import threading
import time

import psutil
import pytest

from sources.devices import listener
from sources.devices.lsl import source as lsl_source
from tests.support import CARDIOMON, PATIENCE_S


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Running:
    """A command in the background, whose JSON lines can be awaited."""

    def __init__(self, *arguments, prefix=(), stdin=None):
        self.process = subprocess.Popen(
            [*prefix, CARDIOMON, *map(str, arguments)],
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.rows = []
        self._lines = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for line in self.process.stdout:
            if line.endswith("\n"):
                self._lines.put(json.loads(line))
        self._lines.put(None)

    def expect(self, where=lambda row: True, **fields):
        """The next row with these fields."""
        deadline = time.monotonic() + PATIENCE_S
        while row := self._lines.get(timeout=max(deadline - time.monotonic(), 0)):
            self.rows.append(row)
            if fields.items() <= row.items() and where(row):
                return row
        raise AssertionError(f"ended without {fields}: {self.process.stderr.read()}")

    def finish(self):
        """Its exit status and standard error, with all of its rows read."""
        self.rows += iter(lambda: self._lines.get(timeout=PATIENCE_S), None)
        return self.process.wait(PATIENCE_S), self.process.stderr.read()

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)


@pytest.fixture
def launch():
    started = []

    def start(*arguments, **options):
        started.append(Running(*arguments, **options))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.wait()


@pytest.fixture
def address():
    with contextlib.closing(socket.create_server(("127.0.0.1", 0))) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def rr_file(tmp_path):
    """Ten minutes of intervals: the lightest source there is."""
    path = tmp_path / "rr.txt"
    path.write_text("".join(f"{400 + (index * 37) % 61}\n" for index in range(1400)))
    return path


@pytest.fixture
def pylsl(monkeypatch):
    """The only way for a test to get it: inside a network that has nothing but loopback."""
    namespace = pytest.importorskip("tests.namespace", reason="LSL is tested only on Linux")
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(namespace.loopback_only())
        except namespace.NoNamespace as reason:
            pytest.skip(str(reason))
        stack.callback(listener.stop_all)
        # A busy machine must not look like a silent outlet.
        monkeypatch.setattr(lsl_source, "SILENT_S", 100)
        monkeypatch.setattr(lsl_source, "NO_BEATS_S", 100)
        yield lsl_source.load()


@pytest.fixture
def outlet(pylsl):
    def make(name="Heart", kind="ECG", rate_hz=250, channels=(("", ""),), form="float32", key=None):
        info = pylsl.StreamInfo(name, kind, len(channels), rate_hz, form, key or f"{name} {kind}")
        described = info.desc().append_child("channels")
        for label, unit in channels:
            channel = described.append_child("channel")
            channel.append_child_value("label", label).append_child_value("unit", unit)
        return pylsl.StreamOutlet(info, max_buffered=2000)

    return make

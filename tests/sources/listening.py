"""For tests of live sources, whose streams never end."""

import contextlib
import subprocess
import time

import numpy as np

from detectors.outputs import Alert
from monitor.engine import Engine
from monitor.plan import DetectorPlan
from sources import Gap, Tick
from sources.events import Connection
from tests.sources.made_ecg import beats
from tests.support import CARDIOMON, DATA, cardiomon, wait_for

MITDB_100 = str(DATA / "mitdb" / "100")


def take(stream, until):
    events, deadline = [], time.monotonic() + 100
    for event in stream:
        events.append(event)
        assert time.monotonic() < deadline
        if until(event):
            return events


def push(outlet, stamps, values):
    wait_for(outlet.have_consumers)
    outlet.push_chunk(np.reshape(values, (len(stamps), -1)), list(stamps))


def reaches(t):
    return lambda event: isinstance(event, Tick) and event.t >= t


def is_lost(event):
    return isinstance(event, Connection) and not event.connected


def alerts(events):
    engine = Engine(DetectorPlan().chain())
    return [out for event in events for out in engine.process(event) if isinstance(out, Alert)]


def kinds_raised(events):
    return {alert.kind for alert in alerts(events)}


def assert_no_interval_spans_a_gap(events):
    gaps_s = np.array([event.t for event in events if isinstance(event, Gap)])
    for beat in beats(events):
        if beat.interval:
            assert not any((beat.t - beat.interval - 1e-5 <= gaps_s) & (gaps_s < beat.t - 1e-5))


def assert_asks_for(package, command, folder, monkeypatch):
    """The command, where the package cannot be imported, says only how to install it."""
    (folder / f"{package}.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(folder))
    result = cardiomon(*command)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert result.stderr.endswith(f"extra: pip install {package}\n")


def marked_beats_s():
    """Of mitdb/100: those that the cardiologists marked, as wfdb reads them."""
    import wfdb

    marks = wfdb.rdann(MITDB_100, "atr")
    return marks.sample[np.isin(marks.symbol, list("NAV"))] / 360


@contextlib.contextmanager
def running(*arguments):
    with subprocess.Popen([CARDIOMON, *map(str, arguments)], stdout=-1, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()

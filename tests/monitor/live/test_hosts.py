"""Many streams, whose sources share a thread and whose detectors run in other processes."""

import asyncio
import math
import os
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from monitor import watch
from monitor.bus.feed import FEW_STREAMS, Cadence, Feed, Wait
from monitor.bus.publisher import Outlet
from monitor.engine import Engine
from monitor.plan import plan_stream
from monitor.session.hosts.views import pack, unpack
from monitor.session.lines import json_row
from sources import Beat, Source, SourceError, StreamInfo
from sources.events import End
from tests.monitor.live.conftest import is_gone
from tests.monitor.live.user import watching
from tests.support import cardiomon, json_lines, wait_for

MANY = FEW_STREAMS + 2


def ward_of(folder, *members, head=""):
    path = folder / "beds.toml"
    path.write_text(head + "".join(f"\n[[streams]]\n{member}" for member in members))
    return path


def by_stream(rows):
    streams = defaultdict(list)
    for row in rows:
        streams[row["stream"]].append(row)
    return dict(streams)


def directly(name, spec, **choices):
    return [row for item in watch(spec, **choices) if (row := json_row(name, item))]


def hosts_of(monitor):
    return [each for each in monitor.children() if not is_gone(each) and is_host(each)]


def is_host(process):
    return any("hosts" in word for word in process.cmdline()[-1:])


def test_a_large_ward_gives_what_each_stream_gives_alone_and_its_recording_replays(tmp_path):
    starts = {f"bed{n}": 7 * n for n in range(MANY)}
    members = (f'name = "{n}"\nsource = "arrhythmias"\nstart_s = {s}' for n, s in starts.items())
    ward, recording = ward_of(tmp_path, *members, head="duration_s = 40"), tmp_path / "beds.mcap"
    alone = {n: directly(n, "arrhythmias", start_s=s, duration_s=40) for n, s in starts.items()}
    assert {"beat", "reading", "alert"} <= {row["type"] for rows in alone.values() for row in rows}

    paced = cardiomon("run", ward, "--json", "--speed", 20, "--record", recording)
    assert by_stream(json_lines(paced)) == alone
    assert by_stream(json_lines(cardiomon("run", recording, "--json", "--speed", "max"))) == alone


def test_a_publishers_streams_move_to_hosts_once_there_are_many(launch, address, rr_file):
    launch("publish", *[rr_file] * MANY, "--bind", address, "--speed", 30)
    monitor = launch("run", address, "--json", "--duration", 60)
    wait_for(lambda: hosts_of(monitor))
    assert monitor.finish()[0] == 0
    streams = by_stream(monitor.rows)
    assert len(streams) == MANY
    for name, rows in streams.items():
        assert rows == directly(name, rr_file, duration_s=60)


def test_a_source_that_blocks_holds_back_none_of_many(launch, address, rr_file):
    reader, writer = os.pipe()
    os.write(writer, b"rr_ms\n" + b"800\n810\n" * 100)
    publish = ("publish", "-", *[rr_file] * MANY, "--speed", "max")
    try:
        launch(*publish, "--bind", address, stdin=reader)
        monitor = launch("run", address, "--json", "--channel", f"rr-{MANY}")
        monitor.expect(lambda row: row["t"] > 590, type="beat")
    finally:
        os.close(reader)
        os.close(writer)


def test_a_source_that_fails_at_once_among_many_gives_its_beats_and_its_cause():
    class Brief(Source):
        def events(self, start_s=0.0):
            yield from (StreamInfo(0.0), Beat(1.0))
            raise SourceError("the spring ran down")

    outlet = Outlet("bed", lambda outlet: None, controllable=False)
    feed = Feed(Brief(), outlet, Cadence.of(MANY), speed=math.inf, start_s=0.0, duration_s=None)
    feed.prepare()
    assert not outlet.pending
    while feed.take_turn() is not Wait.WAKE:
        pass
    assert list(outlet.pending) == [StreamInfo(0.0), Beat(1.0), End(1.0, "the spring ran down")]


TROUBLE = """
import os, threading
from detectors import Detector

class Trouble(Detector):
    way: str = ""

    def on_beat(self, beat):
        if self.way == "stuck":
            threading.Event().wait()
        while self.way == "busy":
            pass
        if self.way == "raises":
            print("about to fail")
            raise ValueError("no luck")
        if self.way == "exits":
            os._exit(7)
"""


def troubled(folder, rr_file, *ways):
    (folder / "trouble.py").write_text(TROUBLE)
    members = (
        f'name = "{way}"\nsource = "{rr_file.name}"\nset.trouble.way = "{way}"' for way in ways
    )
    return ward_of(folder, *members, head='add_detectors = ["trouble.py"]')


def test_a_slow_or_failing_detector_holds_back_no_other_stream_of_its_host(
    launch, tmp_path, rr_file
):
    ward = troubled(tmp_path, rr_file, "stuck", "busy", "raises", "free")
    monitor = launch("run", ward, "--json", "--speed", "max", "--jobs", 1, "--duration", 100)
    waiting = {"raises", "free"}
    while waiting:
        waiting.discard(monitor.expect(lambda row: row["t"] > 99, type="beat")["stream"])
    (host,) = hosts_of(monitor)
    monitor.process.terminate()
    status, errors = monitor.finish()

    assert (status, errors.count("about to fail")) == (0, 1)
    assert is_gone(host)
    assert {row["stream"] for row in monitor.rows if row["type"] == "beat"} == {"raises", "free"}
    (failed,) = (row for row in monitor.rows if row.get("kind") == "detector_failed")
    assert failed["stream"] == "raises"
    assert "trouble.py, line 15: ValueError: no luck" in failed["reason"]


HOOK_THREADS = """
import threading
from detectors import Detector

class Threads(Detector):
    def start(self):
        self.first = threading.get_ident()

    def HOOK(self, event):
        assert threading.get_ident() == self.first != threading.main_thread().ident
        self.report("same_thread", 1)
"""


@pytest.mark.parametrize("hook", ["on_beat", "on_tick", "on_samples", "on_reading", "on_complex"])
def test_a_users_hook_only_ever_runs_on_its_streams_own_thread(tmp_path, hook):
    (rule := tmp_path / "threads.py").write_text(HOOK_THREADS.replace("HOOK", hook))
    options = ("--json", "--speed", 5, "--duration", 6, "--detector", rule, "--jobs", 1)
    rows = json_lines(cardiomon("run", "sinus", *options))
    assert [row for row in rows if row.get("kind") == "detector_failed"] == []
    assert sum(row.get("name") == "same_thread" for row in rows) > 3


def test_a_killed_host_is_an_alert_and_starts_afresh_with_no_beat_lost(launch, rr_file):
    rr_file.write_text("2000\n2010\n" * 500)
    monitor = launch("run", rr_file, "--json", "--speed", 20, "--jobs", 1)
    monitor.expect(kind="bradycardia", state="raised")
    (host,) = hosts_of(monitor)
    host.kill()
    monitor.expect(kind="bradycardia", state="cleared")
    assert "killed by signal 9" in monitor.expect(kind="detector_failed", state="raised")["reason"]
    monitor.expect(kind="detector_failed", state="cleared")
    monitor.expect(kind="bradycardia", state="raised")

    beats = [row for row in monitor.rows if row["type"] == "beat"]
    whole = [row for row in directly("rr", rr_file) if row["type"] == "beat"]
    assert beats == whole[: len(beats)]
    (host,) = hosts_of(monitor)
    monitor.process.kill()
    wait_for(lambda: is_gone(host))


def test_a_host_that_keeps_dying_ends_the_run_with_the_cause(tmp_path, rr_file):
    result = cardiomon("run", troubled(tmp_path, rr_file, "exits"), "--jobs", 1, "--speed", 5)
    assert result.returncode == 2
    assert result.stderr.endswith("the detectors' process ended with status 7, after 3 restarts\n")


SHOCK = """
from detectors import Detector

class Shock(Detector):
    def on_tick(self, tick):
        if tick.t == 0.5:
            self.request_therapy("shock")
"""


def test_a_hosts_therapy_reaches_a_simulation_on_time(tmp_path):
    (rule := tmp_path / "shock.py").write_text(SHOCK)
    options = ("--json", "--speed", "max", "--duration", 2, "--detector", rule, "--jobs", 1)
    (therapy,) = json_lines(cardiomon("run", "icd-loop", *options), "therapy")
    assert (therapy["t"], therapy["delivered"]) == (1.5, True)


def test_the_dashboard_draws_the_views_of_a_hosts_detectors():
    async def use():
        choices = {"speed": 20, "size": (160, 48), "detectors": ["icd_wavelet"], "jobs": 1}
        async with watching("sinus", **choices) as user:
            await user.sees("Match", "✓")
            await user.press("v")
            await user.sees("Fc Hz")
            assert user.app.state.stream.engine.detectors == {}
            assert user.app.state.stream.engine.reporters["heart_rate"] == "heart_rate"

    asyncio.run(use())


def test_a_ward_longer_than_the_screen_keeps_its_alarms_in_view(tmp_path):
    calm, slow = tmp_path / "calm.txt", tmp_path / "slow.txt"
    calm.write_text("800\n810\n" * 20)
    slow.write_text("2000\n2010\n" * 20)

    async def use():
        async with watching(calm, *[slow] * MANY, speed=100) as user:
            await user.sees(f"{MANY} with alerts · 1–", "▶ slow")
            await user.press("pagedown", "pagedown")
            await user.sees(f"–{MANY + 1} of {MANY + 1}", "▶ calm")

    asyncio.run(use())


def assert_same(copy, view):
    assert isinstance(view, type(copy) | np.generic)
    if isinstance(view, tuple):
        for pair in zip(copy, view, strict=True):
            assert_same(*pair)
    elif hasattr(view, "padded"):
        assert (copy.beat, copy.t) == (view.beat, view.t)
        np.testing.assert_array_equal(copy.padded, view.padded, strict=True)
    else:
        np.testing.assert_array_equal(copy, view, strict=True)


def test_every_built_in_view_crosses_a_pipe_unchanged():
    plan = plan_stream("sinus", detectors=["icd", "icd_wavelet"], duration_s=120)
    engine = Engine(plan.chain())
    for event in plan.items(plan.open(), ()):
        engine.process(event)
    views = {name: view for name, view in engine.views().items() if view is not None}
    assert views.keys() == {"benford", "phase_space", "wave_shape", "icd", "icd_wavelet"}
    for view in views.values():
        assert_same(unpack(msgspec.msgpack.decode(msgspec.msgpack.encode(pack(view)))), view)


@pytest.mark.parametrize("view", [object(), {"a": 1}, np.array([print]), os.stat_result(range(10))])
def test_a_view_that_the_dashboard_cannot_draw_is_left_behind(view):
    assert unpack(pack((1.5, view))) == (1.5, None)

"""What `--lsl` publishes, read by inlets that are written with pylsl alone."""

import asyncio
import contextlib
import json
import math

import numpy as np
import pytest

from monitor.session.lsl import LslClock, LslOutlets
from tests.monitor.live.user import watching
from tests.sources.listening import push
from tests.sources.made_ecg import sampled
from tests.support import PATIENCE_S, in_process, json_lines, wait_for


class Inlet:
    def __init__(self, pylsl, name):
        (info,) = pylsl.resolve_byprop("name", name, timeout=PATIENCE_S)
        self._inlet, self.rows, self.stamps = pylsl.StreamInlet(info), [], []
        self.info = self._inlet.info(PATIENCE_S)
        self._inlet.open_stream(PATIENCE_S)

    def pull(self):
        rows, stamps = self._inlet.pull_chunk(max_samples=9999)
        self.rows, self.stamps = self.rows + rows, self.stamps + stamps
        return self.rows


def test_a_plain_inlet_gets_what_is_printed_and_the_recording_replays(
    pylsl, outlet, launch, tmp_path
):
    (t, mv), sender, task = sampled(250, 30), outlet(), outlet("Task", "Markers", 0, form="string")
    monitor = launch("run", "lsl:Heart", "--json", "--lsl", "--record", tmp_path / "run.mcap")
    names = ("beats", "readings", "other-readings", "alerts")
    inlets = [Inlet(pylsl, f"cardiomon-Heart-{name}") for name in names]
    beat_inlet, reading_inlet, other_inlet, alert_inlet = inlets
    origin_s = pylsl.local_clock() - 30
    push(sender, origin_s + t, mv)
    wait_for(task.have_consumers)
    task.push_sample(["go"], origin_s + 12)
    assert monitor.expect(type="mark", text="go")["t"] > 0
    monitor.expect(lambda row: row["t"] > 29, kind="source_lost", state="raised")
    monitor.process.terminate()
    status, told = monitor.finish()
    assert status == 0
    assert "no keys: anyone on the network" in told
    assert all(line.startswith("cardiomon: ") for line in told.splitlines())

    def printed(*types):
        return [row for row in monitor.rows if row["type"] in types]

    wait_for(lambda: len(beat_inlet.pull()) == len(printed("beat")) > 25)
    expected = [[1000 * (r["interval"] or math.nan), 0, math.nan, r["t"]] for r in printed("beat")]
    np.testing.assert_array_equal(beat_inlet.rows, expected)
    assert beat_inlet.info.get_channel_labels() == ["RR", "site", "APD", "t"]
    assert beat_inlet.info.get_channel_units()[0] == "ms"
    assert beat_inlet.stamps == sorted(beat_inlet.stamps)
    assert origin_s < beat_inlet.stamps[0] < beat_inlet.stamps[-1] < pylsl.local_clock()
    # What came before the inlets had opened is not for them.
    since = monitor.rows[monitor.rows.index(printed("beat")[0]) :]

    def ends_with(inlet, rows):
        return [json.loads(text) for (text,) in inlet.pull()[-len(rows) :]] == rows

    wait_for(
        lambda: ends_with(alert_inlet, [r for r in since if r["type"] not in ("beat", "reading")])
    )
    labels = reading_inlet.info.get_channel_labels()
    others = [row for row in since if row["type"] == "reading" and row["name"] not in labels]
    wait_for(lambda: ends_with(other_inlet, others))
    for column, name in enumerate(labels[:-1]):
        values = {row["value"] for row in printed("reading") if row["name"] == name} - {None}
        sent = {row[column] for row in reading_inlet.pull() if not math.isnan(row[column])}
        assert sent <= values and (sent or not values)
    replayed = json_lines(in_process("run", tmp_path / "run.mcap", "--json", "--speed", "max"))
    # A mark that came late is replayed at its own time.
    replayed, live = (
        sorted(rows, key=lambda r: r["type"] == "mark") for rows in (replayed, monitor.rows)
    )
    assert [row | {"stream": "Heart"} for row in replayed] == live


def test_nothing_is_published_unless_asked_for(pylsl, launch, rr_file):
    monitor = launch("run", rr_file, "--json")
    monitor.expect(type="beat")
    assert pylsl.resolve_streams(0.7) == []
    assert "at most 16 streams" in in_process("run", *[rr_file] * 17, "--lsl").stderr


def test_the_dashboard_shows_that_lsl_is_open(pylsl, rr_file):
    async def use():
        async with watching(rr_file) as user:
            await user.sees("link ok")
            assert "LSL" not in user.screen
            with contextlib.closing(LslOutlets(1, lambda: 1.0)) as outlets:
                user.app.session.sinks.append(outlets)
                await user.sees("LSL open to all")

    asyncio.run(use())


def test_stamps_follow_the_promptest_data_and_start_again_after_a_pause():
    clock, rng = LslClock(), np.random.default_rng(0)
    for t in np.arange(0, 20, 0.5):
        clock.observe(1000 + t / 2 + rng.choice([0.002, 0.3]), t, 2.0, can_wait=True)
    assert clock.stamp_s(19, now_s=1010.3) == pytest.approx(1009.502)
    clock.observe(1015.002, 20, 2.0, can_wait=True)
    assert clock.stamp_s(19, now_s=1015.1) == pytest.approx(1014.502)

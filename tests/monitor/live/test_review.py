"""Finding, measuring, marking and exporting in the running dashboard."""

import asyncio
import csv
import re

import edfio
import numpy as np
import pytest
import zmq

from detectors import Alert
from monitor import watch
from monitor.bus import wire
from sources import Beat, Samples, StreamInfo, Tick
from sources.events import Mark
from tests.monitor.live.user import watching
from tests.monitor.review.runs import VF_S, in_force, story, write_recording

NASTY = "=VF [b]onset"


def shown(user):
    """As `in_force` has it."""
    readings = user.app.state.readings
    values = {name: each.value for name, each in readings.items() if each.value is not None}
    return values, {alert.kind for _, alert in user.app.model.active()}


async def arrives(user, t, whole):
    """At a tick, while paused."""
    state = user.app.state
    await user.waits(lambda: state.now == t and shown(user) == in_force(whole, t))


def write_edf(path):
    values = np.concatenate([each.values for each in story()[0] if isinstance(each, Samples)])
    signal = edfio.EdfSignal(
        values[: len(values) // 125 * 125], 125, label="ECG", physical_dimension="mV"
    )
    edfio.Edf([signal]).write(path)
    return path


@pytest.mark.parametrize(
    ("size", "name", "jobs"),
    [((80, 24), "night.edf", 0), ((160, 48), "night.mcap", 0), ((80, 24), "night.mcap", 1)],
)
def test_a_vf_onset_is_found_marked_and_exported_by_keys(tmp_path, monkeypatch, size, name, jobs):
    monkeypatch.chdir(tmp_path)
    path = (
        write_edf(tmp_path / name) if "edf" in name else write_recording(tmp_path / name, *story())
    )
    before, whole = path.read_bytes(), list(watch(path))
    raised = [each for each in whole if isinstance(each, Alert) and each.state == "raised"]
    vf_s = next(alert.t for alert in raised if alert.kind == "vf")

    async def use():
        async with watching(path, speed=0, size=size, scan=True, jobs=jobs) as user:
            await user.sees(f"{len(raised)} in all", "Regime", "▲")
            await user.answers("g", "1:40")
            await arrives(user, 100, whole)
            await user.sees("BRADYCARDIA", "1:40 /", "mV", "┊")
            await user.press("right")
            await arrives(user, 110, whole)
            for _ in {alert.t for alert in raised if 110 < alert.t <= vf_s}:
                await user.press("n")
            await user.waits(lambda: user.app.state.review.position == vf_s - 5)
            await user.answers("g", "3:30")
            await arrives(user, 210, whole)
            assert user.app.state.trends["skewness"].since(0)[0][0] < 100
            await user.sees("*** VF")
            await user.answers("g", "-9")
            await arrives(user, 201, whole)
            await user.press("c")
            while user.app.reviewer.moment > VF_S:
                await user.press("comma")
            onset_s = round(user.app.reviewer.moment, 3)
            await user.answers("k", NASTY)
            await user.sees("◆")
            await user.answers("o", "3:10 3:40", clear=True)
            await user.press("escape", "l")
            await user.sees(f"mark: {NASTY}", "vf raised", "files as night_190-220s/")
            return onset_s

    onset_s = asyncio.run(use())
    assert VF_S - 1 < onset_s <= VF_S
    assert path.read_bytes() == before
    assert [each for each in watch(path) if isinstance(each, Mark)] == [Mark(onset_s, NASTY)]
    exported = edfio.read_edf(next(tmp_path.glob("*/*.edf")))
    onsets = {
        each.text.partition(":")[-1 if "mark" in each.text else 0]: each.onset
        for each in exported.annotations
    }
    assert onsets[f" {NASTY}"] == pytest.approx(onset_s - 190, abs=0.01)
    assert onsets["alert vf raised (high)"] == pytest.approx(vf_s - 190, abs=0.01)
    assert exported.duration == pytest.approx(30, abs=1)
    with next(tmp_path.glob("*/*-events.csv")).open() as file:
        assert [row["text"] for row in csv.DictReader(file)] == [f"'{NASTY}"]


def test_the_log_and_the_bar_lead_anywhere_in_a_recording_played_as_recorded(tmp_path):
    whole = story()[0]
    path = write_recording(tmp_path / "night.mcap", *story())
    first = next(each for each in whole if isinstance(each, Alert))

    async def use():
        async with watching(path, speed=0, as_recorded=True) as user:
            review = lambda: user.app.state.review  # noqa: E731
            await user.sees("as recorded", " in all")
            assert user.app.state.stream.engine.detectors == {}
            await user.click("OverviewBar", offset=(7 + 59 // 2, 1))
            await user.waits(lambda: abs(user.app.state.now - 230 * 29 / 59) < 1)
            await user.press("l", "pagedown", "pagedown", "enter")
            await user.waits(lambda: review().position == first.t - 5 and not review().is_jumping)
            await user.press("N")
            await user.sees("no earlier alert or mark")
            await user.answers("g", "9:99:99")
            await user.sees("It ends at 3:50")
            await user.press("escape")
            await user.answers("k", "")
            await user.press("l", "pagedown", "pagedown", "delete")
            await user.waits(lambda: (tmp_path / "night.mcap.marks").read_text() == "")
            await user.press("escape", "home")
            await arrives(user, 0, whole)
            user.app.session.set_speed(float("inf"))
            await user.sees("ended")
            assert shown(user) == in_force(whole)

    asyncio.run(use())


def test_a_live_alerts_strip_is_measured_and_marked_while_monitoring_goes_on(tmp_path, address):
    """Beats of 1.5 mV, a second apart, stop at 20 s."""

    def second(t):
        wave = np.zeros(100)
        wave[0] = 1500 * (t <= 20)
        return [Samples.of(t, 100, wave), *[Beat(t, 1.0)] * (t <= 20), Tick(t + 0.5), Tick(t + 1)]

    async def use(socket):
        numbers = iter(range(1000))

        def send(events):
            socket.send(
                wire.encode(wire.Message(v=1, stream="bed", seq=next(numbers), events=events))
            )

        async with watching(address, size=(100, 30), record=tmp_path / "live.mcap") as user:
            await asyncio.to_thread(socket.recv)
            send([StreamInfo(0, "ecg", rate_hz=100, unit="uV", live=True)])
            user.app.set_interval(0.2, lambda: send([]))
            for t in range(60):
                send(second(t))
            await user.sees("ASYSTOLE", "1:00")
            await user.press("l")
            while "asystole" not in user.app.main.alert_log.chosen(user.app.state).text:
                await user.press("down")
            await user.press("enter", "comma", "c", "comma")
            await user.sees("asystole", "cursor 0:19.000 1.50 mV", "Δ 1000 ms (60/min)")
            assert re.search(r"1\.50 .*\n(.*\n)+ *0\.000 ", user.screen)
            await user.press("Y", "z")
            await user.waits(lambda: re.search(r"─ 3 s.*\n.*\n *(2|3)\.\d0 ", user.screen))
            send(second(60))
            await user.answers("k", "last but one")
            await user.sees("1:01", "cursor 0:19.000", "◆")
            await user.press("N")
            await user.sees("0:19 mark: last but one", "cursor 0:19.000 1.50 mV")

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(address)
        asyncio.run(use(socket))
    replayed = watch(tmp_path / "live.mcap")
    assert [each for each in replayed if isinstance(each, Mark)] == [Mark(19, "last but one")]

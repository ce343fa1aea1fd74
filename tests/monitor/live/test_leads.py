"""Further leads and paced beats, from a record to the wire, a recording and the screen."""

import asyncio
import re

import numpy as np
import pytest
import wfdb

from monitor import watch
from monitor.bus import wire
from monitor.bus.publisher import Outlet
from sources import Samples, SourceOptions, Tick
from tests.monitor.live.test_recording import replay
from tests.monitor.live.user import watching
from tests.sources.made_ecg import sampled

NAMES = ["I", "II", "III", "aVR", "aVL", "aVF", *(f"V{n}" for n in range(1, 7)), "ABP", "PLETH"]


@pytest.fixture
def record(tmp_path):
    """Lead II has no valid sample, and every second annotated beat is paced."""
    ecg = sampled(250, 20)[1]
    signals = np.outer(np.rint(200 * ecg), np.arange(1, 15)).astype(int)
    signals[:, 1] = -32768
    scale = {"fmt": ["16"] * 14, "adc_gain": [200] * 14, "baseline": [0] * 14}
    wfdb.wrsamp("r", 250, ["mV"] * 14, NAMES, d_signal=signals, write_dir=str(tmp_path), **scale)
    wfdb.wrann("r", "qrs", np.arange(625, 5000, 250), ["/", "N"] * 9, write_dir=str(tmp_path))
    return tmp_path / "r"


def joined(items, lead):
    return np.concatenate([item.lead(lead) for item in items if isinstance(item, Samples)])


@pytest.mark.parametrize("chunk_s", [1, 60, 180])
def test_fifteen_fast_leads_cross_the_wire_whole_in_small_messages(chunk_s):
    leads = np.random.default_rng(0).random((15, 180_000), dtype=np.float32)
    outlet = Outlet("bed", lambda outlet: None, controllable=False)
    for t in range(0, 180, chunk_s):
        outlet.pending.append(Samples.of(t, 1000, *leads[:, 1000 * t : 1000 * (t + chunk_s)]))
    outlet.pending.append(Tick(180))
    events = []
    while outlet.pending:
        frame = wire.encode(outlet.next_message())
        assert len(frame) < wire.MAX_MESSAGE_BYTES / 4
        events += wire.decode(frame).events
    np.testing.assert_array_equal([joined(events, lead) for lead in range(15)], leads)
    assert [e.t for e in events[1:]] == pytest.approx([e.end_s for e in events[:-1]])


def test_a_recording_keeps_every_lead_and_replays_alike(record, tmp_path):
    path = tmp_path / "r.mcap"
    assert replay(record, "--record", path) == replay(path) != []
    played, recorded = list(watch(record)), list(watch(path))
    assert (recorded[0].leads, recorded[0].pulse_leads) == (tuple(NAMES), (12, 13))
    for lead in range(14):
        np.testing.assert_array_equal(joined(recorded, lead), joined(played, lead))
    alone = watch(record, SourceOptions(channel="I"))
    values = [item.values for item in played if isinstance(item, Samples)]
    np.testing.assert_array_equal(np.concatenate(values), joined(alone, 0))


def test_json_lines_mark_only_paced_beats(record):
    beats = [row for row in replay(record, "--beats", "qrs") if row["type"] == "beat"]
    assert [row.get("paced") for row in beats] == [True, None] * 9


def test_the_dashboard_cycles_and_stacks_the_leads(record):
    def has_trace(user):
        return re.search(
            "[\u2801-\u28ff]", "".join(row[:60] for row in user.screen.split("\n")[3:8])
        )

    async def use():
        async with watching(record, speed=32, options=SourceOptions(beats="qrs")) as user:
            await user.sees("ended", "ECG I (1/14)", " P ", "▾")
            assert has_trace(user)
            await user.press("e")
            await user.sees("ECG II (2/14)")
            assert not has_trace(user)
            await user.press("E", "E")
            await user.sees("Pulse PLETH (14/14)")
            await user.press("m")
            await user.sees("Leads 13–14 of 14", "ABP")
            await user.resize(160, 48)
            await user.sees("Leads ─", *NAMES)
            await user.resize(20, 5)
            await user.press("e", "m")
            await user.resize(80, 24)
            await user.sees("ECG I (1/14)")

    asyncio.run(use())

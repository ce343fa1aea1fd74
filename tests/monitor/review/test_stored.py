"""A recording's indexes and stored results, with the mcap library as the second reader."""

import json
import tempfile
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.opcode import Opcode
from mcap.reader import NonSeekingReader, SeekingReader
from mcap.writer import CompressionType, Writer
from msgspec.structs import replace

from detectors import Alert, Detector, Reading
from monitor.plan import plan_stream
from monitor.review.differences import Differences
from monitor.review.engine import ReviewEngine
from monitor.review.stored import StoredRun, header_of
from monitor.session.recording import Recording
from sources import Beat, Gap, Samples, SourceError, SourceOptions, StreamInfo, Tick, open_source
from sources.events import End, Mark, ParameterChange
from sources.recording.container import summary_records
from sources.streams import skip_until
from tests.monitor.review.runs import END_S, in_force, results, story, write_recording
from tests.support import DATA


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    return {
        name: write_recording(folder / f"{name}.mcap", *story(), finish=name == "whole")
        for name in ("whole", "killed")
    }


def as_recorded(path, start_s=0.0):
    plan = plan_stream(str(path), as_recorded=True, start_s=start_s)
    return list(plan.items(plan.open(), plan.chain()))


def events(path, start_s=0.0):
    return list(plan_stream(str(path)).open().events(start_s))


@pytest.mark.filterwarnings("ignore:.*_time is deprecated")
def test_the_mcap_library_seeks_in_a_finished_recording_and_decodes_its_results(files):
    with files["whole"].open("rb") as file:
        reader = SeekingReader(file, validate_crcs=True)
        summary = reader.get_summary()
        found = list(reader.iter_messages(["/bed/readings", "/bed/alerts"], int(195e9), int(215e9)))
        assert next(reader.iter_metadata()).metadata == {"format_version": "1"}
        assert [each.name for each in reader.iter_attachments()] == ["/bed/index"]
    expected = [each for each in results(story()[0]) if 195 <= each.t < 215]
    objects = [json.loads(message.data) for *_, message in found]
    assert [(o["t"], o.get("value"), o.get("kind")) for o in objects] == [
        (each.t, getattr(each, "value", None), getattr(each, "kind", None)) for each in expected
    ]
    assert "vf" in [o.get("kind") for o in objects]
    for (schema, *_), values in zip(found, objects, strict=True):
        assert schema.encoding == "jsonschema"
        fields = json.loads(schema.data)["properties"]
        kinds = {"number": float, "string": str}
        assert all(isinstance(v, kinds[fields[key]["type"]]) for key, v in values.items())
    with files["whole"].open("rb") as file:
        count = sum(1 for _ in NonSeekingReader(file, validate_crcs=True).iter_messages())
    assert summary.statistics.message_count == count
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) > 20


def test_each_message_index_points_at_its_messages(files):
    from mcap.records import Chunk, Message, MessageIndex
    from mcap.stream_reader import StreamReader, get_chunk_data_stream

    checked = 0
    for record in StreamReader(str(files["whole"]), emit_chunks=True).records:
        if isinstance(record, Chunk):
            stream, size = get_chunk_data_stream(record)
            data = stream.read(size)
        for log_time, at in record.records if isinstance(record, MessageIndex) else ():
            assert data[at] == Opcode.MESSAGE
            assert int.from_bytes(data[at + 9 : at + 11], "little") == record.channel_id
            assert int.from_bytes(data[at + 15 : at + 23], "little") == log_time
            checked += 1
    assert checked == sum(isinstance(r, Message) for r in StreamReader(str(files["whole"])).records)


def test_a_recording_that_another_tool_rewrote_is_read_without_its_stale_index(files, tmp_path):
    with files["whole"].open("rb") as old, (path := tmp_path / "lz4.mcap").open("wb") as new:
        reader, writer = SeekingReader(old), Writer(new, 5000, CompressionType.LZ4)
        writer.start("cardiomon")
        for channel in reader.get_summary().channels.values():
            writer.register_channel(channel.topic, channel.message_encoding, 0, channel.metadata)
        for _, channel, message in reader.iter_messages(log_time_order=False):
            writer.add_message(channel.id, message.log_time, message.data, 0)
        for each in reader.iter_attachments():
            writer.add_attachment(0, 0, each.name, each.media_type, each.data)
        writer.finish()
    # Our check of a summary agrees with the library's way of writing one.
    assert len(summary_records(path, Opcode.CHANNEL)) == 5
    assert StoredRun(str(path), None).overview is None
    assert events(path, 190) == events(files["whole"], 190)


@pytest.mark.parametrize("near", [b'"end_s"', b"/bed/outputs"])
def test_damage_to_the_index_or_the_summary_loses_nothing(files, tmp_path, near):
    data = bytearray(files["whole"].read_bytes())
    data[data.rindex(near) + 2] ^= 1
    (path := tmp_path / "hurt.mcap").write_bytes(data)
    assert as_recorded(path, 190) == as_recorded(files["whole"], 190)


def test_zeros_after_a_power_cut_are_the_end(files, tmp_path):
    data = files["killed"].read_bytes()
    (path := tmp_path / "cut.mcap").write_bytes(data[: len(data) // 2] + bytes(9000))
    kept = events(path)
    assert kept[1:] == events(files["whole"])[1 : len(kept)]
    assert kept[-1].t == pytest.approx(END_S / 2, rel=0.2)


@pytest.mark.parametrize("name", ["whole", "killed"])
def test_as_recorded_gives_the_run_in_its_order(files, name):
    def told(items):
        return [each for each in items if isinstance(each, Beat | Reading | Alert)]

    assert told(as_recorded(files[name])) == told(story()[0])


@settings(max_examples=8)
@given(st.sampled_from(["whole", "killed"]), st.floats(0.1, END_S - 1))
def test_a_late_start_has_what_was_in_force_and_goes_on_as_the_whole_run_did(files, name, start_s):
    late, whole = as_recorded(files[name], start_s), story()[0]
    assert in_force(late, start_s) == in_force(whole, start_s)
    assert [r for r in results(late) if r.t >= start_s] == [
        r for r in results(whole) if r.t >= start_s
    ]
    unskipped = list(skip_until(events(files[name]), start_s))
    skipped = events(files[name], start_s)
    assert skipped[2:] == unskipped[2:]
    assert [each.t for each in skipped[:2]] == pytest.approx([each.t for each in unskipped[:2]])


@pytest.mark.parametrize("finish", [True, False])
def test_a_late_start_has_the_parameters_of_its_time(tmp_path, finish):
    items = [StreamInfo(0, parameters={"k": 1}), ParameterChange(0.5, "k", 2)]
    items += [Tick(t) for t in range(1, 400)]
    path = write_recording(tmp_path / "a.mcap", items, finish=finish)
    assert events(path, 300)[0].parameters == {"k": 2}


def test_the_overview_has_the_runs_alerts_rates_and_regimes(files):
    overview, run = StoredRun(str(files["whole"]), None).overview, results(story()[0])
    assert overview.alerts == [each for each in run if isinstance(each, Alert)]
    times, rates = overview.rates()
    assert np.interp([25, 100, 190], times, rates) == pytest.approx([72, 34, 72], rel=0.1)
    for t, regime in overview.regimes:
        assert in_force(run, t)[0].get("regime") == regime
    assert len(overview.regimes) > 1


def test_a_recording_with_a_seek_back_replays_both_parts_and_lists_each_alert_once(tmp_path):
    def part(start_s, end_s):
        items = [StreamInfo(start_s)]
        for t in range(start_s + 1, end_s):
            items += [Beat(t, 1.0), Reading(t, "count", t - start_s)]
            items += [Alert(t, "slow", "raised", "low", "")] * (t == 80)
        return items

    restarted = Alert(89, "slow", "cleared", "low", "the stream restarted")
    (info, *second) = part(70, 200)
    items = [*part(0, 90), Gap(89, "seek"), info, restarted, *second]
    path = write_recording(tmp_path / "a.mcap", items, every=25)
    assert results(as_recorded(path)) == results(items)
    assert in_force(as_recorded(path, 190), 190) == ({"count": 120}, {"slow"})
    assert [a.t for a in StoredRun(str(path), None).overview.alerts if a.state == "raised"] == [80]


def test_stored_results_stand_in_only_for_the_same_detectors_code_and_settings(files, tmp_path):
    def stands_in(path, options=None, **choices):
        plan = plan_stream(str(path), options, **choices)
        return plan.whole_results(plan.chain()) is not None

    whole = files["whole"]
    assert stands_in(whole)
    assert not stands_in(whole, assignments={"skewness.window": 65})
    assert not stands_in(whole, detectors=["icd"])
    assert not stands_in(whole, SourceOptions(profile="athlete"))
    assert not stands_in(__file__.replace("review/test_stored.py", "live/version1.mcap"))


def test_marks_come_back_in_order_of_time_however_late_they_were_typed(tmp_path):
    items = [StreamInfo(0), *(Tick(t) for t in range(1, 300)), Mark(100.2, "late"), Mark(7)]
    for finish in (True, False):
        path = write_recording(tmp_path / f"{finish}.mcap", items, finish=finish)
        assert events(path, 100)[1:4] == [Tick(100), Mark(100.2, "late"), Tick(101)]
        assert sum(isinstance(each, Mark) for each in events(path)) == 2


def test_differences_are_told_once_and_counted():
    vt, vf = (Alert(t, kind, "raised", "high", "") for t, kind in ((5, "vt"), (9, "vf")))
    same = Differences([vt, vf], 0)
    assert same.notes([StreamInfo(0), replace(vt, reason="other words"), vf, End(20)], 20) == []
    other = Differences([vt, vf], 0)
    assert other.notes([StreamInfo(0)], 5) == []
    assert "vt raised at 0:05 is only in the recording" in other.notes([], 6)[0].text
    (total,) = other.notes([replace(vf, t=9.5), End(20)], 20)
    assert "differ in 3 " in total.text
    assert Differences([vt], 0).notes([StreamInfo(0), StreamInfo(50)], 60) == []


@pytest.mark.skipif(not DATA.is_dir(), reason="needs ../shared/released")
def test_a_released_recording_shows_what_its_user_saw():
    path = DATA.parent / "released/ecg.mcap"
    with path.open("rb") as file:
        messages = NonSeekingReader(file).iter_messages(log_time_order=False)
        lists = [json.loads(m.data) for _, channel, m in messages if "outputs" in channel.topic]
    stored = [each for some in lists for each in some if each["type"] != "withheld"]
    shown = as_recorded(path)
    assert [
        (r.t, getattr(r, "value", None), getattr(r, "reason", None)) for r in results(shown)
    ] == [(each["t"], each.get("value"), each.get("reason")) for each in stored]
    assert any(isinstance(each, Samples) for each in shown)


def test_as_recorded_refuses_what_it_cannot_honour(files):
    with pytest.raises(SourceError, match="sinus is not one"):
        plan_stream("sinus", as_recorded=True)
    with pytest.raises(SourceError, match="runs no detectors"):
        plan_stream(str(files["whole"]), as_recorded=True, detectors=["icd"])


class Told:
    """An earlier run that is a list."""

    def __init__(self, items, failure=""):
        self.failure, self.items = failure, lambda from_s: iter(items)


def test_after_a_seek_the_earlier_runs_beats_replace_those_that_are_sensed_again():
    engine = ReviewEngine(())
    theirs = [Beat(10.2), Reading(10.2, "count", 7), Tick(10.5), Tick(11)]
    engine.earlier = Told([StreamInfo(0), Beat(9), Reading(9, "count", 6), *theirs])
    ours = [StreamInfo(10), Beat(10.1), Tick(10.5), Beat(10.8), Tick(11)]
    given = [item for event in ours for item in engine.step(event)]
    assert given == [StreamInfo(10), Reading(9, "count", 6), *theirs]


def test_where_an_earlier_run_fails_its_results_are_withdrawn_and_the_detectors_take_over():
    class Count(Detector):
        def on_beat(self, beat):
            self.report("count", -1)

    engine, vt = ReviewEngine([(Count, {})]), Alert(9, "vt", "raised", "high", "")
    engine.earlier = Told([StreamInfo(0), Beat(9), vt, Tick(10.5)], failure="it was killed")
    events = [StreamInfo(10), Tick(10.5), Beat(11)]
    assert in_force(engine.step(events[0])) == ({}, {"vt"})
    assert in_force([vt, *engine.step(events[1]), *engine.step(events[2])]) == (
        {"count": -1},
        set(),
    )


def write_ward(path, beds, chunks):
    """Each chunk holds one beat of each bed, but a bed is missing from every third."""
    with path.open("wb") as file, tempfile.TemporaryFile() as a, tempfile.TemporaryFile() as b:
        recording = Recording(file, a, b)
        for bed in range(beds):
            recording.add_track(header_of(f"bed{bed}", StreamInfo(0.0), ()))
            recording.tracks[f"bed{bed}"].add([StreamInfo(0.0)], 0.0)
        for n in range(1, chunks):
            for bed in (each for each in range(beds) if (n + each) % 3):
                recording.tracks[f"bed{bed}"].add([Beat(n + bed / 100)], n + bed / 100)
            recording.flush()
        recording.finish()


@pytest.mark.parametrize("is_damaged", [False, True])
def test_each_stream_of_a_ward_gets_its_own_beats_however_far_apart_they_are(tmp_path, is_damaged):
    write_ward(path := tmp_path / "ward.mcap", beds=12, chunks=300)
    end_s = 300
    if is_damaged:
        with path.open("r+b") as file:
            end_s, chunk = 280, SeekingReader(file).get_summary().chunk_indexes[279]
            file.seek(chunk.chunk_start_offset + chunk.chunk_length - 20)
            file.write(b"\xff" * 8)
    # The first runs to the end, so that the others start further behind than chunks are kept.
    for bed, start_s in ((0, 0), (1, 0), (11, 200)):
        times = []
        with pytest.raises(SourceError, match="damaged") if is_damaged else nullcontext():
            for event in open_source(str(path), SourceOptions(channel=f"bed{bed}")).events(start_s):
                times += [event.t] * isinstance(event, Beat)
        assert times == [n + bed / 100 for n in range(start_s or 1, end_s) if (n + bed) % 3]

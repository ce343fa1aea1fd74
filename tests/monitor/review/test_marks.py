import json

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from monitor import watch
from monitor.bus import wire
from monitor.bus.publisher import Outlet
from monitor.bus.sequence import Sequence
from monitor.display.text import parse_clock
from monitor.plan import plan_stream
from monitor.report.groups import find_records
from monitor.review.marks import MarkFile
from monitor.session.lines import json_row
from monitor.session.recorder import Recorder
from sources import SourceError, StreamInfo, Tick
from sources.events import End, Mark


@pytest.fixture
def source(tmp_path):
    (folder := tmp_path / "data").mkdir()
    (path := folder / "rr.txt").write_text("800\n810\n" * 10)
    return path


def marks_of(path):
    return [item for item in watch(path) if isinstance(item, Mark)]


def test_marks_are_kept_beside_a_file_and_played_with_it(source):
    before, kept = source.read_bytes(), MarkFile.of(str(source))
    for mark in (Mark(9, "b"), Mark(3), Mark(5, "wrong"), Mark(99, "after the end")):
        assert kept.add(mark) == source.with_name("rr.txt.marks")
    assert (kept.remove(Mark(5, "wrong")), kept.remove(Mark(5, "wrong"))) == (True, False)
    assert marks_of(source) == [Mark(3), Mark(9, "b")]
    assert json_row("rr", Mark(9, "b")) == {"type": "mark", "stream": "rr", "t": 9, "text": "b"}
    assert source.read_bytes() == before
    assert find_records(str(source.parent)) == [str(source)]


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.sampled_from('a"\\\n\r\u2028\x85\x1b心=')))
def test_any_text_comes_back_as_it_was(source, text):
    kept = MarkFile.of(str(source))
    kept.add(Mark(1, text))
    assert kept.read() == [Mark(1, text)]
    assert kept.remove(Mark(1, text))


def test_a_read_only_folder_is_left_alone(source, tmp_path, monkeypatch):
    source.parent.chmod(0o555)
    with pytest.raises(SourceError, match="cannot write"):
        MarkFile.of(str(source)).add(Mark(2))
    monkeypatch.setenv("CARDIOMON_MARKS", str(tmp_path / "mine"))
    assert MarkFile.of(str(source)).add(Mark(2)).parent == tmp_path / "mine"
    assert (marks_of(source), list(source.parent.iterdir())) == ([Mark(2)], [source])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_line_that_is_no_mark_is_named_and_never_dropped(source, encoding):
    lines = ['{"v": 1, "t": 2, "text": "é"}', "", '{"v": 2, "t": 3}', '{"v": 1, "t']
    (path := source.with_name("rr.txt.marks")).write_bytes("\r\n".join(lines).encode(encoding))
    told = []
    plan_stream(str(source)).open(told.append)
    assert "left out line 3 and 1 more" in told[-1]
    MarkFile.of(str(source)).add(Mark(4))
    assert marks_of(source) == [Mark(2, "é"), Mark(4)]
    assert path.read_text("utf-8").splitlines()[1:3] == lines[2:]


def test_a_new_recording_does_not_inherit_the_marks_of_the_one_that_it_replaces(tmp_path):
    (path := tmp_path / "run.mcap").touch()
    MarkFile.of(str(path), "bed").add(Mark(2))
    assert MarkFile.of(str(path), "other bed").read() == []
    Recorder(path, overwrite=True).close()
    assert MarkFile.of(str(path), "bed").read() == []
    assert json.loads((tmp_path / "run.mcap.marks.old").read_text())["t"] == 2


def test_marks_cross_the_wire_in_order_and_apart_from_what_older_subscribers_decode():
    outlet = Outlet("bed", lambda outlet: None, controllable=False)
    outlet.pending += (sent := [StreamInfo(0), Tick(1), Mark(1.2, "a"), Tick(2), Mark(2), End(2)])
    frame = wire.encode(outlet.next_message())
    assert "mark" not in [event["type"] for event in msgspec.msgpack.decode(frame)["events"]]
    assert Sequence().accept(wire.decode(frame)) == sent


@pytest.mark.parametrize("text", ["", "1:", "-3", "1e9", "nan", "1:2:3:4", "1 30"])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match="is not a time"):
        parse_clock(text)

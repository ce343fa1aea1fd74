import http.server
import os
import threading
import time

import numpy as np
import pytest
import wfdb

from sources import SourceError, SourceOptions, open_source
from sources.events import Annotation
from sources.playback import physionet
from tests.sources.made_ecg import assert_finds_the_beats, sampled


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.partition("/db/1.0.0/")[2]
        server.requests.append(name)
        fault = server.faults.pop(0) if server.faults and name == server.faulty else None
        if fault == "stall":
            server.released.wait(30)
        elif isinstance(fault, tuple):
            self.send_response_only(fault[0])
            for header in fault[1].items():
                self.send_header(*header)
            self.end_headers()
        elif fault == "busy" or not (server.folder / name).is_file():
            self.send_error(503 if fault else 404)
        else:
            body = (server.folder / name).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:100] if fault == "cut" else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    ecg = sampled(250)[1][:, None]
    wfdb.wrsamp("r", 250, ["mV"], ["ECG"], ecg, fmt=["16"], write_dir=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.cache = tmp_path, tmp_path / "cache"
        server.faulty = "r.dat"
        server.requests, server.faults, server.released = [], [], threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("CARDIOMON_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("CARDIOMON_CACHE", str(server.cache))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(physionet, "RETRY_WAITS_S", (0, 0))
        yield server
        server.released.set()
        server.shutdown()


def test_a_record_is_downloaded_once_and_then_needs_no_network(server):
    told = []
    assert_finds_the_beats(open_source("physionet:db/r", notify=told.append).events(), 12)
    assert "downloading r.dat (6 kB)" in told
    open_source("physionet:db/1.0.0/r.hea")
    assert server.requests == ["r.hea", "r.dat", "r.atr"]


def test_a_record_ignores_the_parameters_of_a_scenario_beside_it(server):
    options = SourceOptions(parameters={"tau_d": 0.4})
    assert_finds_the_beats(open_source("physionet:db/r", options).events(), 12)


def test_a_downloaded_record_is_read_as_its_kind_says(server):
    assert next(
        open_source("physionet:db/r", SourceOptions(kind="electrograms")).events()
    ).is_tissue
    with pytest.raises(SourceError, match="a film is read from"):
        open_source("physionet:db/r", SourceOptions(kind="movie"))


def test_the_files_of_further_leads_are_fetched_if_they_are_there(server):
    data = (server.folder / "r.dat").read_bytes()
    files = {"II": "r.dat", "V": "v.dat", "ABP": "gone.dat", "RESP": "resp.dat"}
    rows = "".join(f"{file} 16 200 16 0 0 0 0 {name}\n" for name, file in files.items())
    (server.folder / "r.hea").write_text(f"r 4 250 3000\n{rows}")
    (server.folder / "v.dat").write_bytes(data)
    assert next(open_source("physionet:db/r").events()).leads == ("II", "V")
    assert "resp.dat" not in server.requests


@pytest.mark.parametrize("fault", ["cut", "busy", "stall"])
def test_a_failed_download_is_tried_again(server, fault, monkeypatch):
    monkeypatch.setattr(physionet, "TIMEOUT_S", 2.0)
    server.faults = [fault]
    assert_finds_the_beats(open_source("physionet:db/r").events(), 12)
    assert server.requests.count("r.dat") >= 2


def test_half_a_file_is_never_kept(server):
    server.faults = ["cut"] * 3
    with pytest.raises(SourceError, match=r"cannot download .*r\.dat: the download broke off"):
        open_source("physionet:db/r")
    assert [path.name for path in server.cache.rglob("*") if path.is_file()] == ["r.hea"]
    assert_finds_the_beats(open_source("physionet:db/r").events(), 12)


@pytest.mark.parametrize(
    ("spec", "message"),
    [("db/absent", "does not exist"), ("db", "should be like"), ("db/../r", "should be like")],
)
def test_a_wrong_name_is_explained(server, spec, message):
    with pytest.raises(SourceError, match=message):
        open_source(f"physionet:{spec}")


def test_the_downloader_reads_a_header_as_the_player_does(server):
    (server.folder / "r.dat").rename(server.folder / "r.v2.dat")
    (server.folder / "r.hea").write_text("r 1 2.5e2 0 0:0:0 0/0/0\nr.v2.dat 16 2E4\n")
    assert_finds_the_beats(open_source("physionet:db/r").events(), 12)


def has_reference(told=None):
    source = open_source("physionet:db/r", notify=([] if told is None else told).append)
    return any(isinstance(event, Annotation) for event in source.events())


@pytest.fixture
def absence(server):
    """The cache's record of a 404 for annotations that the server has gained since."""
    assert not has_reference()
    wfdb.wrann("r", "atr", np.array([250]), ["N"], write_dir=str(server.folder))
    server.requests.clear()
    (path,) = server.cache.rglob(".r.atr*")
    return path


def expire(path):
    os.utime(path, (time.time() - physionet.ABSENCE_S - 1,) * 2)


def test_a_missing_file_is_asked_for_again_after_a_day(server, absence):
    assert (has_reference(), server.requests) == (False, [])
    expire(absence)
    assert (has_reference(), server.requests) == (True, ["r.atr"])
    assert not absence.exists()


def test_a_file_that_is_still_missing_is_left_for_another_day(server, absence):
    (server.folder / "r.atr").unlink()
    expire(absence)
    assert (has_reference(), has_reference(), server.requests) == (False, False, ["r.atr"])


def test_one_mirror_does_not_answer_for_another(server, absence, monkeypatch):
    monkeypatch.setenv("CARDIOMON_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}/other")
    assert (has_reference(), server.requests) == (True, ["r.atr"])


def test_the_cache_of_an_earlier_release_heals(absence):
    absence.rename(absence.with_name(".r.atr.absent"))
    assert has_reference()


@pytest.mark.parametrize("fault", ["stall", "busy", "offline"])
def test_an_old_absence_does_not_hold_up_a_replay(server, absence, fault, monkeypatch):
    expire(absence)
    monkeypatch.setattr(physionet, "RECHECK_S", 0.05)
    server.faulty, server.faults, told = "r.atr", [fault], []
    if fault == "offline":
        server.shutdown()
        server.server_close()
    assert not has_reference(told)
    assert told[0].startswith("cannot ask again for r.atr")
    assert len(server.requests) <= 1


@pytest.fixture
def waits(monkeypatch):
    asked = []
    monkeypatch.setattr(physionet.time, "sleep", asked.append)
    return asked


NOW = "Sun, 06 Nov 1994 08:49:37 GMT"


@pytest.mark.parametrize(
    ("status", "headers", "wait_s"),
    [
        (429, {"Retry-After": "7"}, 7),
        # The three forms of a date in RFC 9110.
        (503, {"Retry-After": "Sun, 06 Nov 1994 08:50:07 GMT", "Date": NOW}, 30),
        (503, {"Retry-After": "Sunday, 06-Nov-94 08:50:07 GMT", "Date": NOW}, 30),
        (429, {"Retry-After": "Sun Nov  6 08:50:07 1994", "Date": NOW}, 30),
        (503, {"Retry-After": NOW}, 0),
        (503, {"Retry-After": "soon"}, 0),
    ],
)
def test_a_busy_server_is_given_the_time_that_it_asks_for(server, waits, status, headers, wait_s):
    server.faults, told = [(status, headers)], []
    open_source("physionet:db/r", notify=told.append)
    assert waits == [wait_s]
    assert not wait_s or any(f"asks for a wait of {wait_s} s" in line for line in told)


def test_a_long_wait_is_left_to_the_user(server, waits):
    server.faults = [(429, {"Retry-After": "3600"})]
    with pytest.raises(SourceError, match="429 and asks for a wait of 3600 s; try again after"):
        open_source("physionet:db/r")
    assert (waits, server.requests.count("r.dat")) == ([], 1)

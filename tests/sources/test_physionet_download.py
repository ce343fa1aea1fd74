import http.server
import threading

import pytest
import wfdb

from sources import SourceError, open_source
from sources.playback import physionet
from tests.sources.made_ecg import assert_finds_the_beats, sampled


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server, name = self.server, self.path.removeprefix("/db/1.0.0/")
        server.requests.append(name)
        fault = server.faults.pop(0) if server.faults and name == "r.dat" else None
        if fault == "stall":
            server.released.wait(30)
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

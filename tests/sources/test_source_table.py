"""How the table of sources recognises what a SOURCE is."""

import os
import shutil

import pytest

from sources import open_source
from sources.registry import identify, is_path
from tests.sources.test_edf_playback import edf_bytes
from tests.support import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("night.rec", "night.dat"):
        (tmp_path / name).write_bytes(edf_bytes())
    shutil.copy(ROOT / "tests/monitor/live/version1.mcap", tmp_path / "run.bak")
    for name in ("100.hea", "100.dat", "100.rr", "0003.vt1", "odd:name"):
        (tmp_path / name).write_text("800\n")
    (tmp_path / "columns.dat").write_text("0       0.125\n" * 50)
    (tmp_path / "broken.toml").write_text("[source")
    return tmp_path


@pytest.mark.parametrize(
    ("spec", "name"),
    [
        ("night.rec", "edf"),
        ("night.dat", "edf"),
        ("100.dat", "wfdb"),
        ("columns.dat", "text"),
        ("100", "wfdb"),
        ("100.rr", "text"),
        ("run.bak", "recording"),
        ("0003.vt1", "icd-log"),
        ("odd:name", "text"),
        ("broken.toml", "scenario"),
        ("physionet:sleep/a.edf", "physionet"),
    ],
)
def test_content_and_neighbours_settle_an_ambiguous_name(folder, spec, name):
    assert identify(spec).name == name


def test_files_with_another_suffix_play(folder):
    assert next(open_source("night.rec").events()).end_s == 70
    assert next(open_source("run.bak").events()).replayed


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_recognising_a_pipe_reads_nothing_from_it(folder):
    os.mkfifo("pipe")
    pipe = os.open("pipe", os.O_RDWR | os.O_NONBLOCK)
    os.write(pipe, b"800\n" * 100)
    assert identify("pipe").name == "text"
    assert os.read(pipe, 999) == b"800\n" * 100
    os.close(pipe)


def test_only_simulations_devices_and_pipes_need_their_own_process(folder):
    specs = ["demo", "serial:COM3", "-", "sinus", "100", "run.bak", "physionet:mitdb/100"]
    assert [spec for spec in specs if identify(spec).own_process] == specs[:3]
    assert [spec for spec in specs if is_path(spec)] == ["100", "run.bak"]

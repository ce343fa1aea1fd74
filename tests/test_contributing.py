"""CONTRIBUTING.md as it is written: each addition is one file, and at most one row of a table."""

import json
import os
import re
import shutil
import struct

import pytest

from tests.support import ROOT, cardiomon, json_lines

PAGE = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
INTERVALS_MS = [800, 820, 790] * 20 + [2500] + [800] * 20


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs the command from a copy of the packages, with all of the page's additions made."""
    copy = tmp_path_factory.mktemp("checkout")
    # Other processes write numba's cache and bytecode under these names, and then rename them.
    half_written = shutil.ignore_patterns("*.tmp*", "*.pyc.*")
    for package in ("sources", "detectors", "scenarios"):
        # numba's cache files are copied too, or every kernel would be compiled again.
        shutil.copytree(ROOT / package, copy / package, ignore=half_written)
    for section in PAGE.split("\n## ")[1:]:
        path = re.search(r"Save this as `(.*?)`", section)[1]
        code, *rows = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
        (copy / path).write_text(code)
        registry = copy / path.partition("/")[0] / "registry.py"
        for row in rows:
            table = re.search(r"(?m)^(TABLE|OPTIONAL).*\n", text := registry.read_text())
            registry.write_text(text[: table.end()] + row + text[table.end() :])
    return lambda *words: cardiomon(*words, env=os.environ | {"PYTHONPATH": str(copy)})


def toy_file(path):
    path.write_bytes(b"TOY1" + struct.pack(f"<{len(INTERVALS_MS)}H", *INTERVALS_MS))
    return path


def test_run_takes_the_toy_format_and_the_new_detector(extended, tmp_path):
    command = ("run", toy_file(tmp_path / "a.toy"), "--json", "--speed", "max")
    assert cardiomon(*command).returncode == 2
    rows = json_lines(extended(*command, "--detector", "pause"))
    assert [round(1000 * row["interval"]) for row in rows if row["type"] == "beat"] == INTERVALS_MS
    raised, _ = (row for row in rows if row.get("kind") == "pause")
    assert raised["t"] == pytest.approx(sum(INTERVALS_MS[:61]) / 1000)


def test_analyze_knows_the_toy_format_by_its_content(extended, tmp_path):
    found = json.loads(extended("analyze", toy_file(tmp_path / "a.txt"), "--json").stdout)
    assert found["mean_interval_s"] == pytest.approx(sum(INTERVALS_MS) / len(INTERVALS_MS) / 1000)


def test_evaluate_finds_toy_files_in_a_folder(extended, tmp_path):
    toy_file(tmp_path / "a.toy")
    toy_file(tmp_path / "b.dat")
    (tmp_path / "README.txt").write_text("Not a record.")
    report = json.loads(extended("evaluate", tmp_path, "--json", "--detector", "pause").stdout)
    counts = {row["record"]: row["alerts"]["pause"]["raised"] for row in report["records"]}
    assert (counts, report["errors"]) == ({"a": 1, "b": 1}, [])


def test_list_shows_the_new_rows(extended):
    listed = json.loads(extended("list", "--json").stdout)
    assert ".toy" in listed["sources"]["toy"]
    assert "metronome:" in listed["sources"]["metronome"]
    assert "limit_s=2.0" in listed["detectors"]["pause"]


def test_the_device_plays(extended):
    rows = json_lines(extended("run", "metronome:0.25", "--json", "--duration", 1), "beat")
    assert [row["t"] for row in rows] == [0.25, 0.5, 0.75, 1]


def test_the_model_carries_a_spiral_wave(extended, tmp_path):
    (tmp_path / "s.toml").write_text('[source]\nkind = "tissue"\nmodel = "barkley"\nsize = 128\n')
    rows = json_lines(
        extended("run", tmp_path / "s.toml", "--json", "--speed", "max", "--duration", 1)
    )
    assert len({row["site"] for row in rows if row.get("interval")}) > 32

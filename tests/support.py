"""Helpers that tests and benchmarks share."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
CARDIOMON = str(Path(sys.executable).with_name("cardiomon"))
PATIENCE_S = int(os.environ.get("TEST_PATIENCE_S", "180"))

needs_data = pytest.mark.skipif(
    not DATA.is_dir(), reason="needs the PhysioNet recordings in ../shared/data"
)


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def cardiomon(*arguments, **options):
    """Run the installed command to its end."""
    options.setdefault("timeout", 200)
    command = [CARDIOMON, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def in_process(*arguments, cwd="."):
    """Like `cardiomon`, without the second or two that a new interpreter takes to start.

    Sources and jobs still run in child processes, but what those write to standard error is not
    in the result. Nor are Python's warnings.
    """
    from detectors.registry import find_detectors
    from monitor.cli import main

    command = ["cardiomon", *map(str, arguments)]
    # Another test's file of detectors may have had the same relative path.
    find_detectors.cache_clear()
    # Real files, because `run` writes to the descriptor.
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as out,
        tempfile.TemporaryFile("w+", encoding="utf-8") as err,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        contextlib.chdir(cwd),
        mock.patch.object(sys, "argv", command),
    ):
        with pytest.raises(SystemExit) as ended:
            main()
        out.seek(0)
        err.seek(0)
        return subprocess.CompletedProcess(command, ended.value.code, out.read(), err.read())


def json_lines(result, kind=None):
    """The objects that a successful `run --json` printed, optionally of one type."""
    assert result.returncode == 0, result.stderr
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    return [row for row in rows if kind in (None, row["type"])]

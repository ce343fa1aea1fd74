"""Helpers that tests and benchmarks share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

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


def json_lines(result, kind=None):
    """The objects that a successful `run --json` printed, optionally of one type."""
    assert result.returncode == 0, result.stderr
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    return [row for row in rows if kind in (None, row["type"])]

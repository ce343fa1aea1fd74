"""What the commands import. A library that one does not need makes its start slow."""

import os

import pytest

from tests.support import cardiomon

SLOW = {"numpy", "numba", "scipy.linalg", "river", "wfdb", "zmq", "textual", "asyncio"}


def slow_imports(*arguments):
    result = cardiomon(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert result.returncode == 0, result.stderr
    return SLOW & {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


@pytest.mark.parametrize(("command", "needed"), [("--help", set()), ("list", {"numpy"})])
def test_a_quick_command_imports_only_what_it_needs(command, needed):
    assert slow_imports(command) == needed


@pytest.mark.parametrize(
    ("command", "needed"),
    [
        (("run", "sinus", "--speed", "max"), {"numpy", "numba", "zmq"}),
        # It senses in its own process, where `run` does so in a child.
        (("export", "sinus", "-o", "beats.csv", "--overwrite"), {"numpy", "numba", "zmq"}),
    ],
    ids=["detectors", "sensing"],
)
def test_cached_kernels_load_without_the_compilers_imports(command, needed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command += ("--duration", 2)
    # The first time, they may have to be compiled.
    assert slow_imports(*command) == needed or slow_imports(*command) == needed

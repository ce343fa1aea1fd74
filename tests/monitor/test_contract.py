"""Every registered detector keeps the contract, and each check catches a detector that does not."""

import random
import subprocess
import sys
import time
import weakref
from collections import deque

import numpy as np
import pytest

from detectors import Detector, Reading
from detectors.registry import DEFAULT, OPTIONAL
from monitor import check_detector
from monitor.contract.checks import run_checks
from tests.support import cardiomon


@pytest.mark.parametrize("name", [*DEFAULT, *OPTIONAL])
def test_a_registered_detector_keeps_the_contract(name):
    check_detector(name)


class Random(Detector):
    def on_beat(self, beat):
        self.alert("luck", random.random() < 0.5)


class Clock(Detector):
    def on_beat(self, beat):
        self.report("wall", time.perf_counter())


class SharesState(Detector):
    def start(self):
        SharesState.beats = 0

    def on_beat(self, beat):
        SharesState.beats += 1
        self.report("beats", SharesState.beats)


class KnowsTheEnd(Detector):
    """It would find every episode in logs that stop at detection."""

    def on_beat(self, beat):
        self.alert("vt", self.now > (self.stream.end_s or 1e9) - 10)


class Backdates(Detector):
    def on_beat(self, beat):
        self.outbox.append(Reading(beat.t - 1, "early", 1.0))


class NeedsAnInterval(Detector):
    def on_beat(self, beat):
        self.report("rate", 60 / beat.interval)


class PoisonedByNan(Detector):
    def start(self):
        self.level = 0.0

    def on_samples(self, samples):
        self.level = 0.9 * self.level + 0.1 * samples.values.mean()
        self.report("level", self.level)


class ForgetsAfterAGap(Detector):
    def start(self):
        self.report("ready", 1.0)

    def on_gap(self, gap):
        self.report("ready", None)


class KeepsEveryBeat(Detector):
    def start(self):
        self.history = {"beats": deque()}

    def on_beat(self, beat):
        self.history["beats"].append(beat)


class KeepsEverySample(Detector):
    def start(self):
        self.waveform = np.empty(0)

    def on_samples(self, samples):
        self.waveform = np.append(self.waveform, samples.values[:1])


class KeepsEveryApd(Detector):
    def start(self):
        self.apds = []

    def on_beat(self, beat):
        if beat.apd:
            self.apds.append(beat.apd)


class LongWindows(Detector):
    def start(self):
        self.day, self.trimmed = deque(maxlen=100_000), []

    def on_beat(self, beat):
        self.day.append(beat)
        self.trimmed.append(beat.t)
        del self.trimmed[:-2000]


@pytest.mark.parametrize(
    ("kind", "check", "words"),
    [
        (Random, "deterministic", "two runs differ in 'luck'"),
        (Clock, "deterministic", "two runs differ in 'wall'"),
        (SharesState, "deterministic", "two runs differ in 'beats'"),
        (KnowsTheEnd, "causal", "when the stream will end"),
        (Backdates, "causal", "dated back"),
        (NeedsAnInterval, "survives gaps", "test_contract.py, line"),
        (PoisonedByNan, "survives gaps", "'level' stays unknown"),
        (ForgetsAfterAGap, "survives gaps", "'ready' stays unknown"),
        (KeepsEveryBeat, "bounded memory", "on an ECG"),
        (KeepsEverySample, "bounded memory", "on an ECG"),
        (KeepsEveryApd, "bounded memory", "on tissue"),
    ],
)
def test_a_fault_fails_its_own_check(kind, check, words):
    faults = {name: fault for name, fault in run_checks(kind, {}) if fault}
    assert words in faults.pop(check)
    assert list(faults) == (["causal"] if check == "deterministic" else [])


def test_long_windows_are_not_leaks():
    assert [fault for _, fault in run_checks(LongWindows, {})] == [""] * 4


class OutlivedAListener(Detector):
    def start(self):
        self.listener = weakref.proxy(set())


def test_a_dead_weak_proxy_does_not_stop_the_checks():
    assert [fault for _, fault in run_checks(OutlivedAListener, {})] == [""] * 4


def test_the_exported_check_raises_with_the_cause():
    with pytest.raises(AssertionError, match=r"needs_an_interval fails 'survives gaps'.*TypeError"):
        check_detector(NeedsAnInterval)


def test_the_command_takes_settings_and_fails_with_status_1(tmp_path):
    rule = tmp_path / "rule.py"
    rule.write_text(
        "from detectors import Detector\n"
        "class Rule(Detector):\n"
        "    careful: bool = True\n"
        "    def on_beat(self, beat):\n"
        "        if beat.interval or not self.careful:\n"
        "            self.report('rate', 60 / beat.interval)\n"
    )
    result = cardiomon("check", rule, "--set", "careful=false")
    assert result.returncode == 1
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["ok", "ok", "FAIL", "ok"]
    assert "rule.py, line 6: TypeError" in result.stdout
    misspelt = cardiomon("check", rule, "--set", "carful=false")
    assert (misspelt.returncode, misspelt.stderr.count("\n")) == (2, 1)


def test_importing_the_checks_loads_nothing_heavy():
    code = "import sys, monitor; print({'numba', 'scipy', 'river', 'wfdb'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

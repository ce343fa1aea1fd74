"""Finding detectors by name, by entry point or in a user's file."""

from __future__ import annotations

import functools
import hashlib
import importlib.util
import sys
import traceback
from pathlib import Path
from pkgutil import resolve_name

from detectors.base import Detector, SettingError

ENTRY_POINT_GROUP = "cardiomon.detectors"

# In the order in which they run: a detector hears the readings of those before it.
DEFAULT: dict[str, str] = {
    "heart_rate": "detectors.rhythm.heart_rate:HeartRate",
    "rhythm": "detectors.rhythm.alarms:Rhythm",
    "skewness": "detectors.indicators.skewness:Skewness",
    "benford": "detectors.indicators.benford:Benford",
    "lyapunov": "detectors.indicators.lyapunov:Lyapunov",
    "entropy": "detectors.indicators.entropy:Entropy",
    "af": "detectors.af:AtrialFibrillation",
    "transition": "detectors.transition.detector:Transition",
    "early_warning": "detectors.regimes.warning:EarlyWarning",
    "chaos": "detectors.analyses.chaos:Chaos",
    "plane": "detectors.analyses.plane:Plane",
    "phase_space": "detectors.analyses.phase_space:PhaseSpace",
    "wave_shape": "detectors.analyses.wave_trend:WaveShape",
}
OPTIONAL: dict[str, str] = {
    "icd": "detectors.icd.counters:Icd",
    "icd_duration": "detectors.icd.duration:IcdDuration",
    "icd_skew": "detectors.icd.skew:IcdSkew",
    "icd_wavelet": "detectors.icd.wavelet:IcdWavelet",
}


@functools.cache
def available() -> dict[str, str]:
    """Every detector's name and import path."""
    # Slow to import, and not needed for the default detectors.
    from importlib.metadata import entry_points

    added = {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
    return {**DEFAULT, **OPTIONAL} | {
        name: path for name, path in added.items() if name not in DEFAULT | OPTIONAL
    }


@functools.cache
def find_detectors(spec: str) -> tuple[type[Detector], ...]:
    """The detector with this name, or those that this Python file defines."""
    if spec.endswith(".py"):
        return _load_file(Path(spec))
    path = DEFAULT.get(spec) or available().get(spec)
    if path is None:
        raise SettingError(
            f"unknown detector '{spec}'; give FILE.py or one of {', '.join(available())}"
        )
    return (resolve_name(path),)


def is_built_in(kind: type[Detector]) -> bool:
    return kind.__module__.startswith("detectors.")


def describe_failure(error: BaseException, filename: str | None) -> str:
    """An exception in one line, placed at its innermost frame in `filename` if it has one."""
    if isinstance(error, SyntaxError):
        return f"{Path(error.filename or '').name}, line {error.lineno}: SyntaxError: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((f for f in reversed(frames) if f.filename == filename), frames[-1])
    message = " ".join(str(error).split())
    return f"{Path(frame.filename).name}, line {frame.lineno}: {type(error).__name__}: {message}"


def _load_file(path: Path) -> tuple[type[Detector], ...]:
    if not path.is_file():
        raise SettingError(f"{path}: no such detector file")
    filename = str(path.resolve())
    # A name of its own, so that a file called monitor.py shadows nothing.
    name = f"cardiomon_rule_{hashlib.sha256(filename.encode()).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, filename)
    assert spec
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Compiled afresh: cached bytecode can miss an edit made within the same second.
        exec(compile(path.read_bytes(), filename, "exec", dont_inherit=True), vars(module))
    except Exception as error:
        raise SettingError(describe_failure(error, filename)) from None
    found = tuple(
        item
        for item in vars(module).values()
        if isinstance(item, type)
        and issubclass(item, Detector)
        and item.__module__ == name
        and not item.__name__.startswith("_")
    )
    if not found:
        raise SettingError(f"{path} defines no subclass of detectors.Detector")
    return found

"""Writes what the simulator's camera sees to a numpy or TIFF file, a frame at a time."""

from __future__ import annotations

import itertools
import math
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from sources.base import Notify, SourceError
from sources.extras import needing
from sources.scenario import find_scenario, load_scenario
from sources.tissue.camera import Camera, Counts
from sources.tissue.plan import make_plan

Shape = tuple[int, int, int]


def write_film(
    spec: str, path: Path, overrides: Mapping[str, Any], duration_s: float | None, notify: Notify
) -> int:
    """Return the film's frames a second."""
    found = find_scenario(spec)
    if not found or (scenario := load_scenario(found)).source.get("kind") != "tissue":
        raise SourceError(f"{spec} is not a scenario that simulates tissue; try optical-mapping")
    plan = make_plan(scenario, {**overrides, **({"duration_s": duration_s} if duration_s else {})})
    if not plan.duration_s:
        raise SourceError(f"{spec} never ends; give --duration")
    if not (write := _WRITERS.get(path.suffix.lower())):
        raise SourceError(f"{path}: a film is written as .npy or .tif")
    if path.exists():
        raise SourceError(f"{path} exists already; choose another name")
    camera, rate_hz = Camera(plan), plan.settings.camera.rate_hz
    shape = (math.floor(plan.duration_s * rate_hz + 1e-6), *camera.shape)
    if not shape[0]:
        raise SourceError(f"{plan.duration_s:g} s is less than one frame")
    megabytes, free = 2e-6 * math.prod(shape), 1e-6 * shutil.disk_usage(path.parent).free
    if megabytes > free:
        raise SourceError(f"{path} would take {megabytes:.0f} MB, and {free:.0f} MB are free")
    notify(f"filming {plan.duration_s:g} s of {scenario.name}, which takes {megabytes:.0f} MB")
    frames = (frame for shot in camera.shoot() if isinstance(shot, np.ndarray) for frame in shot)
    with path.open("xb") as file:
        try:
            write(file, itertools.islice(frames, shape[0]), shape, rate_hz)
        except BaseException:
            file.close()
            path.unlink()
            raise
    return rate_hz


def _write_numpy(file: IO[bytes], frames: Iterator[Counts], shape: Shape, rate_hz: int) -> None:
    npy.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": shape})
    file.writelines(frame.astype("<u2").tobytes() for frame in frames)


def _write_tiff(file: IO[bytes], frames: Iterator[Counts], shape: Shape, rate_hz: int) -> None:
    with needing("tifffile", "a TIFF file"):
        import tifffile
    described = {"axes": "TYX", "finterval": 1 / rate_hz}
    tifffile.imwrite(file, frames, shape=shape, dtype="uint16", imagej=True, metadata=described)


_WRITERS = {".npy": _write_numpy, ".tif": _write_tiff, ".tiff": _write_tiff}

"""Films the simulated sheet with the faults of an optical-mapping camera."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sources.events import Event, ParameterChange
from sources.measured.footage import Block, Footage, Items
from sources.tissue.grid import Field
from sources.tissue.plan import Plan
from sources.tissue.simulation import ECG_RATE_HZ, Simulation

Counts = NDArray[np.uint16]

_BRIGHTEST, _DARK_COUNTS, _READ_NOISE = 20_000.0, 400.0, 15.0
_LAMP_AT = (0.4, 0.35)


class Camera:
    """Light is the lamp's field × the dye that is left × (1 + depth × the voltage from 0 to 1)."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings = plan, plan.settings.camera
        settings, (rows, columns) = self._settings, plan.grid.shape
        scale = settings.pixels / max(rows, columns)
        self.shape = max(round(rows * scale), 4), max(round(columns * scale), 4)
        self._down, self._across = _shares(self.shape[0], rows), _shares(self.shape[1], columns).T
        y, x = np.meshgrid(*((np.arange(n) + 0.5) / n for n in self.shape), indexing="ij")
        from_lamp = (x - _LAMP_AT[0]) ** 2 + (y - _LAMP_AT[1]) ** 2
        lamp = 1 - settings.unevenness * from_lamp / from_lamp.max()
        is_tissue = np.hypot(x - 0.5, y - 0.5) <= settings.tissue_radius
        self._light = (_BRIGHTEST * lamp * is_tissue).astype(np.float32)
        # The dye bleaches fastest under the most light.
        self._bleaching = (settings.bleaching * lamp).astype(np.float32)

    def footage(self) -> Footage:
        def read(first: int) -> Items:
            at = 0
            for item in self.shoot():
                if not isinstance(item, np.ndarray):
                    yield item
                    continue
                if at + len(item) > first:
                    yield Block(max(at, first), item[max(first - at, 0) :].astype(np.float32))
                at += len(item)

        return Footage(read, self._settings.rate_hz, self.shape, self._plan.duration_s)

    def shoot(self) -> Iterator[Counts | Event]:
        """Frames, a few at once, and the changes of the model's parameters among them."""
        model, simulation = self._plan.model, Simulation(self._plan)
        random, every = (
            np.random.default_rng(self._plan.settings.seed),
            ECG_RATE_HZ // self._settings.rate_hz,
        )
        frames: list[Counts] = []
        samples = 0

        def expose(voltage: Field) -> None:
            nonlocal samples
            if samples % every == 0:
                level = (voltage - model.resting_voltage) / (model.peak - model.resting_voltage)
                level = self._down @ (level * simulation.muscle) @ self._across
                frames.append(self._counts(level, samples / ECG_RATE_HZ, random))
            samples += 1

        for event in simulation.events(expose):
            if frames:
                yield np.stack(frames)
                frames.clear()
            if isinstance(event, ParameterChange):
                yield event

    def _counts(self, level: Field, t: float, random: np.random.Generator) -> Counts:
        settings = self._settings
        dye = 1 + self._bleaching * np.float32(np.expm1(-t / settings.bleaching_s))
        light = self._light * dye * (1 + settings.depth * level)
        # Shot noise grows with the root of the light.
        noise = np.sqrt(settings.noise**2 * _BRIGHTEST * light.clip(0) + _READ_NOISE**2)
        counts = _DARK_COUNTS + light + noise * random.standard_normal(self.shape, np.float32)
        rounded: Counts = np.rint(counts).clip(0, 65_535).astype(np.uint16)
        return rounded


def _shares(pixels: int, cells: int) -> Field:
    """How much of each pixel each cell covers, along one side."""
    edges = np.linspace(0, cells, pixels + 1)[:, None]
    covered = (edges - np.arange(cells)).clip(0, 1)
    return np.asarray(np.diff(covered, axis=0) * pixels / cells, np.float32)

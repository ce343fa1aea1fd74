"""An optical-mapping film as a source."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from sources.base import Notify, SourceError, SourceOptions
from sources.events import Frame, StreamInfo
from sources.measured.film.pictures import Pictures
from sources.measured.film.sensor import FilmSensor
from sources.measured.film.survey import DARK, Choices, Survey, survey_film
from sources.measured.footage import Block, Footage, Items, Values, look_at_start
from sources.measured.layout import choose, no_activity, parse_grid, read_mask
from sources.measured.source import MeasuredSource, Pass
from sources.tissue.frames import MAX_PIXELS, TRACED_AT, positions_of

_SIGNS = {"dims": -1.0, "brightens": 1.0}
_RATES_HZ = (10, 100_000)
_SENSED_HZ, _SURVEYED_HZ = 1000, 500
_FEWEST_PIXELS = 4


class FilmSource(MeasuredSource[Footage]):
    def _look(self, footage: Footage, options: SourceOptions, notify: Notify) -> None:
        rows, columns = footage.shape
        _check(footage, options)
        described = f"film of {rows} × {columns} pixels at {footage.rate_hz:.6g} frames a second"
        side = min(math.ceil(max(rows, columns) / MAX_PIXELS), min(rows, columns) // _FEWEST_PIXELS)
        mask = read_mask(options.mask, footage.shape)
        choices = Choices(
            choose("--polarity", options.polarity, _SIGNS),
            None if mask is None else _binned(mask[None].astype(np.float32), side)[0] > 0.5,
            parse_grid(options.grid),
        )
        self.footage = _with_binned_pixels(footage, side).at_most(_SENSED_HZ)
        survey = look_at_start(
            self.footage.at_most(_SURVEYED_HZ),
            partial(survey_film, choices=choices),
            may_average=footage.rate_hz > _SURVEYED_HZ / 3,
        )
        if survey is None:
            is_narrowed = options.mask or options.grid
            where = "at the sites of --mask and --grid" if is_narrowed else "in it"
            raise no_activity(f"no pixel {where} shows action potentials", footage)
        self._survey = survey
        positions = positions_of(survey.sites, self.footage.shape)
        self._shown = positions.index(min(positions, key=lambda each: math.dist(each, TRACED_AT)))
        self.info = StreamInfo(
            0.0,
            description=described,
            sites=len(positions),
            leads=(f"Site {self._shown}",),
            voltage_lead=0,
            positions=positions,
            apd_name="APD80",
        )
        notify(f"{described}; {_describe(survey, side)}")
        if not survey.is_sign_clear:
            notify(
                "its waves rise about as fast as they fall; if that guess is wrong, give --polarity"
            )

    def new_pass(self) -> Pass:
        return _FilmPass(self._survey, self.footage.rate_hz, self._shown)


class _FilmPass(Pass):
    sensor: FilmSensor

    def __init__(self, survey: Survey, rate_hz: float, shown: int) -> None:
        self.sensor = FilmSensor(survey, rate_hz)
        self._survey, self._shown, self._pictures = survey, shown, Pictures(survey, rate_hz)
        self._light = survey.brightness
        self._trace = _Trace(survey, rate_hz)

    def take(self, values: Values) -> tuple[Values, Values]:
        survey = self._survey
        traces = survey.patches.traces(values)
        if self._light:
            light = np.nan_to_num(traces).mean(axis=1)
            traces[light < DARK * self._light] = np.nan
            # It follows bleaching, but not a lamp that goes out.
            self._light += 0.01 * (light[-1] - self._light) * (light[-1] >= DARK * self._light)
        is_valid = ~np.isnan(traces).all(axis=1)
        drifts, left = (
            self.sensor.drifts / survey.sizes,
            np.median(self.sensor.sizes / survey.sizes),
        )
        self._pictures.add(values if is_valid.all() else values[is_valid], drifts, float(left))
        traces *= survey.sign
        shown = traces[:, self._shown] / survey.sizes[self._shown]
        return traces, self._trace.level(shown, float(drifts[self._shown]))

    def frame(self, t: float) -> Frame | None:
        return self._pictures.frame(t)


class _Trace:
    """One site's trace for display and for the forecast, smoothed and without its bleaching."""

    def __init__(self, survey: Survey, rate_hz: float) -> None:
        self._fast = -math.expm1(-1 / (survey.timing.smoothing_s * rate_hz))
        self._slow = 1 / (max(5 * survey.timing.cycle_s, 1.0) * rate_hz)
        self._smooth, self._baseline, self._count = 0.0, 0.0, 0

    def level(self, trace: Values, drift: float) -> Values:
        levels = trace.tolist()
        for at, value in enumerate(levels):
            self._baseline += drift
            if not math.isnan(value):
                self._count += 1
                self._smooth += max(self._fast, 1 / self._count) * (value - self._smooth)
                self._baseline += max(self._slow, 1 / self._count) * (value - self._baseline)
                levels[at] = self._smooth - self._baseline
        return np.array(levels, np.float32)[:, None]


def _check(footage: Footage, options: SourceOptions) -> None:
    if min(footage.shape) < _FEWEST_PIXELS:
        raise SourceError(
            f"its frames would be {footage.shape[0]} × {footage.shape[1]} pixels; a film is "
            f"frames × rows × columns, with at least {_FEWEST_PIXELS} of each"
        )
    if not _RATES_HZ[0] <= footage.rate_hz <= _RATES_HZ[1]:
        raise SourceError(
            f"a film needs {_RATES_HZ[0]} to {_RATES_HZ[1]} frames a second, and this has "
            f"{footage.rate_hz:.6g}; give the right --rate"
        )
    if options.positions:
        raise SourceError("--positions is for electrodes; a film's sites are set by --grid")


def _describe(survey: Survey, binned: int) -> str:
    moves, side = "brightens" if survey.sign > 0 else "dims", survey.patches.side * binned
    depth = f" by {np.median(survey.sizes) / survey.brightness:.1%}" if survey.brightness else ""
    return (
        f"tissue covers {survey.tissue.outline.mean():.0%} and {moves}{depth} on depolarisation; "
        f"{len(survey.sites)} sites of {side} × {side} pixels"
    )


def _binned(frames: Values, side: int) -> Values:
    count, rows, columns = len(frames), frames.shape[1] // side, frames.shape[2] // side
    lines = frames[:, : rows * side].reshape(count, rows, side, -1).sum(axis=2)
    means: Values = sum(lines[:, :, at : columns * side : side] for at in range(side)) / side**2  # type: ignore[assignment]
    return means


def _with_binned_pixels(footage: Footage, side: int) -> Footage:
    """A large sensor's pixels are averaged at once, which bounds all later work."""

    def read(first: int) -> Items:
        for item in footage.read(first):
            yield Block(item.first, _binned(item.values, side)) if type(item) is Block else item

    shape = tuple(size // side for size in footage.shape)
    return footage if side == 1 else replace(footage, read=read, shape=shape)

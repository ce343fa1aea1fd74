"""The physiological plane: where a heart lies in (δ, π), and how far from the healthy centre.

Allegrini et al., "Real event detection and the treatment of congestive heart failure". δ depends on
the range of lags, which the paper does not give, and both δ and π depend on the series' length. So
the lags follow from the length, and the centre is that of healthy stretches of the same length.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from detectors.analyses.normal import normal_timing
from detectors.base import Detector
from detectors.indicators import entropy
from detectors.indicators.series import Floats, as_row
from detectors.indicators.window import EveryBeats, SiteWindows
from sources.events import Beat, Tick

MIN_INTERVALS = 256
NORMAL_LABELS = ("normal", "unknown")

_LONGEST_LAGS = (16, 1000)
_INTERVALS_PER_LAG = 64
_LAG_COUNT = 12
_STALE_S = 30.0
_PROGRESS_EVERY = 32
_CENTRE_LENGTHS = (256, 512, 1024, 2048, 4096, 8192, 16384, 32768, 64000)


class Centre(msgspec.Struct, frozen=True):
    """The mean position of a group of records, in stretches of this many intervals."""

    intervals: int
    delta: float
    pi: float
    delta_sd: float
    pi_sd: float
    """The spreads are between single stretches."""
    records: int


class PlanePosition(NamedTuple):
    """NaN is undefined: under 256 intervals, or too regular a rhythm."""

    delta: float
    pi: float
    lags: entropy.Integers
    entropy: Floats
    """S(l) at each lag, in nats."""
    strips_s: Floats
    memory: Floats
    """p(s) at each strip width."""
    intervals: int

    @property
    def centre(self) -> Centre:
        return healthy_centre(self.intervals)

    @property
    def distance(self) -> float:
        centre = self.centre
        return math.hypot(self.delta - centre.delta, self.pi - centre.pi)


def plane_lags(intervals: int) -> entropy.Integers:
    """A decade of lags up to a 64th of the length: at least 2–16, and at most 100–1000."""
    least, most = _LONGEST_LAGS
    longest = min(max(intervals // _INTERVALS_PER_LAG, least), most)
    return entropy.log_lags(round(longest / 10), longest, _LAG_COUNT)


def plane_position(intervals: ArrayLike, lags: ArrayLike | None = None) -> PlanePosition:
    """The diffusion entropy's slope δ at strips of 30 ms, and the weight π of the memory.

    Parameters
    ----------
    intervals
        Normal intervals in seconds; at least 256.
    lags
        The lags, in beats, over which δ is fitted. With others than the default, the distance from
        the healthy centre has no meaning.

    Examples
    --------
    >>> independent = np.random.default_rng(0).normal(0.8, 0.03, 50_000)
    >>> round(plane_position(independent).delta, 1)
    0.5

    References
    ----------
    Allegrini et al., "Real event detection and the treatment of congestive heart failure".
    """
    row = as_row(intervals)
    row = row[~np.isnan(row)]
    steps = plane_lags(len(row)) if lags is None else np.array(lags, np.int64, ndmin=1)
    walk = entropy.marker_walk(row)
    curve, memory = entropy.entropy_curve(walk, steps), entropy.memory_curve(row)
    delta = pi = math.nan
    if len(row) >= MIN_INTERVALS:
        delta, pi = entropy.scaling_exponent(walk, steps), float(np.fmax.reduce(memory))
    return PlanePosition(delta, pi, steps, curve, np.array(entropy.STRIPS_S), memory, len(row))


def derive_centres(records: Sequence[Floats]) -> list[Centre]:
    """The centre of these series of normal intervals at each length. Each record counts once."""
    centres = []
    for length in _CENTRE_LENGTHS:
        tables = [table for record in records if len(table := _positions(record, length))]
        if tables:
            mean = np.mean([table.mean(axis=0) for table in tables], axis=0)
            variance = np.mean([((table - mean) ** 2).mean(axis=0) for table in tables], axis=0)
            delta, pi, delta_sd, pi_sd = np.round([*mean, *np.sqrt(variance)], 4).tolist()
            centres.append(Centre(length, delta, pi, delta_sd, pi_sd, len(tables)))
    return centres


def _positions(record: Floats, length: int) -> Floats:
    """(δ, π) of each stretch where both are defined. The longest length takes the whole record."""
    starts = range(0, len(record) - length + 1, length)
    stretches = [record[start : start + length] for start in starts]
    if stretches and length == _CENTRE_LENGTHS[-1]:
        stretches = [record]
    table = np.array([plane_position(each)[:2] for each in stretches]).reshape(-1, 2)
    defined: Floats = table[~np.isnan(table).any(axis=1)]
    return defined


CENTRES_FILE = Path(__file__).with_name("healthy_centre.json")
_HEALTHY = msgspec.convert(msgspec.json.decode(CENTRES_FILE.read_bytes())["centres"], list[Centre])


def healthy_centre(intervals: int) -> Centre:
    """The centre of PhysioNet's nsr2db for a series of this length, interpolated in its log."""
    table = np.array([msgspec.structs.astuple(centre) for centre in _HEALTHY])
    at, lengths = math.log(max(intervals, 1)), np.log(table[:, 0])
    delta, pi, delta_sd, pi_sd = (float(np.interp(at, lengths, row)) for row in table.T[1:5])
    return Centre(intervals, delta, pi, delta_sd, pi_sd, _HEALTHY[-1].records)


@functools.cache
def _live_plane() -> tuple[entropy.EntropyMeasure, Centre]:
    """What all streams share: how a window's position is measured, and the centre to compare."""
    measure = entropy.EntropyMeasure(entropy.STRIP_S, plane_lags(MIN_INTERVALS), entropy.STRIPS_S)
    return measure, healthy_centre(MIN_INTERVALS)


class Plane(Detector):
    """The distance of the last 256 normal intervals' (δ, π) from the healthy centre.

    The centre is that of people, so an animal gets no reading.

    Parameters
    ----------
    every
        Normal intervals between readings.

    Examples
    --------
    >>> from sources import Beat
    >>> detector = Plane()
    >>> beats = [Beat(t, interval) for t, interval in enumerate([0.8] * 256)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> latest["plane_distance"].note
    'too regular'

    References
    ----------
    Allegrini et al., "Real event detection and the treatment of congestive heart failure".
    """

    every: EveryBeats = 128

    def start(self) -> None:
        stream = self.stream
        self._applies = stream.is_patient and stream.subject.is_human and not stream.has_sites
        self._is_normal = normal_timing(stream)
        self._window = SiteWindows(1, MIN_INTERVALS)
        self._entropy, self._centre = _live_plane()
        self._count, self._last_normal_s = 0, self.now
        self._previous_s, self._after_normal = math.nan, True
        if self._applies:
            # Compile or load the kernel now, rather than in the middle of the stream.
            self._entropy.of(self._window.rows([0]))

    def on_beat(self, beat: Beat) -> None:
        if not self._applies:
            return
        interval, normal = beat.interval or math.nan, beat.label in NORMAL_LABELS
        if self.now - self._last_normal_s > _STALE_S:
            self._forget()
        if normal and self._after_normal and self._is_normal(interval, self._previous_s):
            self._window.push(0, self.now, interval)
            self._count, self._last_normal_s = self._count + 1, self.now
            if self._count < MIN_INTERVALS:
                if self._count % _PROGRESS_EVERY == 1:
                    self.report("plane_distance", None, f"warming up {self._count}/{MIN_INTERVALS}")
            elif (self._count - MIN_INTERVALS) % self.every == 0:
                self._measure()
        self._previous_s, self._after_normal = interval, normal

    def on_tick(self, tick: Tick) -> None:
        if self.now - self._last_normal_s > _STALE_S:
            self._forget()

    def _forget(self) -> None:
        if self._count:
            self._count = 0
            self.report("plane_distance", None, "no normal beats")

    def _measure(self) -> None:
        delta, pi = self._entropy.of(self._window.rows([0]))[0].tolist()
        distance = math.hypot(delta - self._centre.delta, pi - self._centre.pi)
        self.report("plane_distance", distance, "too regular" if math.isnan(distance) else "")

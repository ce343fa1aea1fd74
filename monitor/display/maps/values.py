"""The four maps: a value for each site, from its latest beats."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from detectors.indicators.series import Floats
from monitor.display.maps.alternans import LEAST_BEATS, alternans
from monitor.display.maps.sites import Sites, median, row_medians
from monitor.display.maps.wave import latest_wave

_TYPICAL_OF_BEATS = 8
_STALE_CYCLES, _STALE_MARGIN_S = 2, 1.0
_SLOWEST_SITE = 3
"""A site whose cycle is more than this many of the tissue's goes stale as if it were this many."""
_UNKNOWN_CYCLE_S = 2.0
_LEAST_SPAN_MS = 10.0
_LEAST_SPAN_SHARE = 0.2


class SiteMap(NamedTuple):
    title: str
    values_ms: Floats
    """NaN where it is unknown."""
    least_span_ms: float
    """Keeps the jitter of a uniform map from filling its scale."""
    need: str
    """What it lacks, if no site has a value."""
    signed: bool = False

    @property
    def is_known(self) -> bool:
        return not np.isnan(self.values_ms).all()


class Maps(NamedTuple):
    activation: SiteMap
    cycle_length: SiteMap
    apd: SiteMap
    alternans: SiteMap


def compute_maps(sites: Sites, now_s: float) -> Maps:
    """Sites that are left out, or have had no beat for two cycles and a second, are unknown."""
    times, intervals, apds, known_at = sites.latest()
    cycles = _typical(intervals)
    usual_s = np.nan_to_num(median(cycles), nan=_UNKNOWN_CYCLE_S)
    expected_s = np.fmin(np.fmax(cycles, usual_s), _SLOWEST_SITE * usual_s)
    live = now_s - known_at[:, -1] <= _STALE_CYCLES * expected_s + _STALE_MARGIN_S
    has_apds = not np.isnan(apds).all()

    values = np.full((len(Maps._fields), sites.count), np.nan)
    if live.any():
        times, intervals, apds, cycles = times[live], intervals[live], apds[live], cycles[live]
        # A stray activation at a few sites does not give a single wave a cycle.
        cycle_s = median(cycles) if np.isnan(cycles).mean() <= 0.5 else math.nan
        positions = None if sites.positions is None else sites.positions[live]
        wave = latest_wave(times, cycle_s, positions)
        values[:, live] = 1000 * np.array(
            [
                wave.shown - np.fmin.reduce(wave.shown),
                np.where(np.count_nonzero(intervals > 0, axis=1) >= 2, cycles, np.nan),
                _typical(apds),
                alternans(apds if has_apds else intervals, times, cycles, wave.followed),
            ]
        )

    activation, cycle, apd, swing = values
    needs = [
        "needs a wave",
        "needs 3 beats at a site",
        "needs recovery times, and no beat has one",
        f"needs {LEAST_BEATS + (not has_apds)} beats in a row at a site",
    ]
    if sites.beats and not live.any():
        needs = ["needs recent beats, and every site is silent"] * len(needs)
    alternating = sites.apd_name if has_apds or not live.any() else "Cycle"
    return Maps(
        SiteMap("Activation", activation, _LEAST_SPAN_MS, needs[0]),
        SiteMap("Cycle length", cycle, _least_span(cycle), needs[1]),
        SiteMap(sites.apd_name, apd, _least_span(apd), needs[2]),
        SiteMap(
            f"{alternating} alternans",
            swing,
            _least_span(apd if has_apds else cycle),
            needs[3],
            signed=True,
        ),
    )


def _typical(rows: Floats) -> Floats:
    """Midway between the medians of odd and of even beats, so that alternans does not move it."""
    recent = rows[:, -_TYPICAL_OF_BEATS:]
    return row_medians(np.column_stack([row_medians(recent[:, start::2]) for start in (0, 1)]))


def _least_span(values_ms: Floats) -> float:
    return float(np.fmax(_LEAST_SPAN_SHARE * median(values_ms), _LEAST_SPAN_MS))

"""A tissue's true regimes, from its spiral tips and APDs, with hindsight."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.collector.observation import Observation, Tips
from monitor.collector.spans import Span, Spans
from sources.events import TICK_S, Beat

_SILENT_S = 2.0
_BIRTHS_APART_S, _FEWEST_BIRTHS, _FEWEST_TIPS = 2.0, 6, 2.0
"""A break-up is this many births of tips, none further apart, with this many tips on average."""
_LEAST_SWING = 0.02
_PACED_RUN, _SPIRAL_RUN = 8, 36
"""Beats of unbroken alternation. A spiral's wobble stirs up shorter runs, which pass."""
_PATH_S, _PATH_CYCLES = 2.0, 12
_CIRCLE, _MEANDER = 0.15, 0.2
"""How far a tip strays from its circle, as a share of the radius. Between the two is undecided."""
_TIP_ERROR_CELLS = 1.5
"""Tips are placed on the grid, so a path that strays less than this is round."""
_SHORTEST_PATH_S = 3.0


def tissue_regimes(seen: Observation) -> dict[str, Spans]:
    """When each regime held. Times at which that is unclear are in none."""
    times = np.array([frame.t for frame in seen.tips])
    counts = np.array(seen.tip_counts)
    sites, beats = seen.sites, seen.beat_times()
    bounds = np.concatenate([[seen.info.t], beats, [seen.end_s]])
    long = np.flatnonzero(np.diff(bounds) >= _SILENT_S)
    silent = Spans(zip(bounds[long].tolist(), bounds[long + 1].tolist(), strict=True))
    spirals = Spans((t - TICK_S, t + TICK_S) for t in times[counts > 0].tolist())
    chaotic = Spans(_break_ups(times, counts)) - silent
    alternans = _alternans(sites, spirals) - chaotic - silent
    columns = np.unique([x for frame in seen.tips for x, _ in frame.places])
    error = _TIP_ERROR_CELLS * float(np.diff(columns).min()) if len(columns) > 1 else 0.0
    paths: dict[str | None, list[Span]] = {"steady": [], "quasiperiodic": [], None: []}
    for t in np.arange(seen.info.t, seen.end_s, TICK_S).tolist():
        near = np.searchsorted(beats, [t - 1, t + 1])
        cycle_s = 2 * len(sites) / max(near[1] - near[0], 1)
        reach_s = max(_PATH_S, min(_PATH_CYCLES * cycle_s, 2 * _PATH_S)) / 2
        first, last = np.searchsorted(times, [t - reach_s, t + reach_s])
        paths[_kind_of_paths(seen.tips[first:last], error)].append((t, t + TICK_S))
    rest = seen.whole - silent - chaotic - alternans
    found = {
        name: (Spans(spans) & rest).lasting(_SHORTEST_PATH_S)
        for name, spans in paths.items()
        if name
    }
    return found | {"alternans": alternans, "chaotic": chaotic, "silent": silent}


def _break_ups(times: NDArray[np.float64], counts: NDArray[np.int64]) -> Iterator[Span]:
    # A lone tip that is lost for a frame is not born again.
    births = np.flatnonzero((np.diff(counts) > 0) & (counts[1:] > 1)) + 1
    for group in np.split(births, np.flatnonzero(np.diff(times[births]) > _BIRTHS_APART_S) + 1):
        if len(group) >= _FEWEST_BIRTHS and counts[group[0] : group[-1]].mean() >= _FEWEST_TIPS:
            yield float(times[group[0]]), float(times[group[-1]])


def _alternans(sites: Sequence[Sequence[Beat]], spirals: Spans) -> Spans:
    """When the APDs alternate at half of the sites or more."""
    edges = []
    for site in sites:
        times, apds = np.array([(beat.t, beat.apd or np.nan) for beat in site]).T
        steps = 2 * np.diff(apds) / (apds[1:] + apds[:-1])
        swings = (steps[1:] * steps[:-1] < 0) & (np.abs(steps[1:]) >= _LEAST_SWING)
        for first, last in np.flatnonzero(np.diff(swings, prepend=0, append=0)).reshape(-1, 2):
            start, end = times[first + 1], times[last + 1]
            if last - first >= (_SPIRAL_RUN if spirals.overlaps(start, end) else _PACED_RUN):
                edges += [(float(start), 1), (float(end), -1)]
    edges.sort()
    alternating = np.cumsum([step for _, step in edges])
    most = np.flatnonzero(2 * alternating >= len(sites))
    return Spans((edges[index][0], edges[index + 1][0]) for index in most)


def _kind_of_paths(frames: Sequence[Tips], error: float) -> str | None:
    """`steady` for no tips or tips on circles, and `quasiperiodic` for tips that meander."""
    counts = np.array([len(frame.places) for frame in frames])
    usual = int(np.median(counts)) if frames else 0
    if not frames or (counts == usual).mean() < 0.8:
        return None
    if not usual:
        return "steady"
    places = [np.array(frame.places) for frame in frames if len(frame.places) == usual]
    paths = [places[0]]
    for following in places[1:]:
        distances = np.linalg.norm(paths[-1][:, None] - following, axis=2)
        paths.append(following[distances.argmin(axis=1)])
    stray = np.median([_stray(path, error) for path in np.swapaxes(paths, 0, 1)])
    return "steady" if stray <= _CIRCLE else "quasiperiodic" if stray >= _MEANDER else None


def _stray(path: NDArray[np.float64], error: float) -> float:
    """The spread of the distances from the best circle's centre, as a share of their mean."""
    terms = np.column_stack([2 * path, np.ones(len(path))])
    centre = np.linalg.lstsq(terms, (path**2).sum(axis=1))[0][:2]
    radii = np.linalg.norm(path - centre, axis=1)
    return float(radii.std() / radii.mean()) if radii.std() > error else 0.0

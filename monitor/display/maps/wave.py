"""Picks from each site's activations the one that belongs to the latest whole wave."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.indicators.series import Floats
from monitor.display.maps.sites import median

Indices = NDArray[np.intp]

_STRAY_SHARE = 0.05
_LONGEST_WAIT_CYCLES = 8
_NEAREST_TRIED = 12


class Wave(NamedTuple):
    """A time for each site, or NaN where the wave did not come."""

    shown: Floats
    """Of re-entry, which has no beginning or end, this is one turn."""
    followed: Floats
    """The same front, however many cycles it takes to cross the tissue."""


def latest_wave(times: Floats, cycle_s: float, positions: Floats | None) -> Wave:
    """Each row of `times` ends with an activation. `cycle_s` is NaN after a single wave."""
    first, last = np.nanmin(times, axis=1), times[:, -1]
    if math.isnan(cycle_s):
        only = _nearest(times, median(first))
        return Wave(only, only)
    # Sites report at different delays. All have reached this time, but for any that just stopped.
    reached_s = max(last.min(), median(first), median(last) - _LONGEST_WAIT_CYCLES * cycle_s)
    turn = _one_cycle(times, reached_s, cycle_s)
    known = ~np.isnan(turn)
    if positions is None or np.count_nonzero(known) < 3:
        return Wave(turn, turn)
    cycles = np.zeros(len(turn))
    cycles[known], reenters = _unwrap(turn[known] / cycle_s, positions[known])
    expected = turn + cycles * cycle_s
    followed = _nearest(times, expected[:, None])
    followed[~(np.abs(followed - expected) < cycle_s / 2)] = np.nan
    # In fibrillation a front breaks up before it has crossed the tissue.
    breaks_up = np.isnan(followed[known]).mean() > _STRAY_SHARE
    return Wave(turn if reenters or breaks_up else followed, followed)


def _nearest(times: Floats, t: Floats | float) -> Floats:
    columns = np.nan_to_num(np.abs(times - t), nan=np.inf).argmin(axis=1)
    nearest: Floats = times[np.arange(len(times)), columns]
    return nearest


def _one_cycle(times: Floats, reached_s: float, cycle_s: float) -> Floats:
    """The activations that follow the quietest moment of the cycle before `reached_s`."""
    ordered = np.sort(times[~np.isnan(times)])
    # A lull is measured across several activations, so that a few stray ones do not split it.
    reach = 1 + int(_STRAY_SHARE * len(times))
    before = np.concatenate([np.full(reach, ordered[0] - cycle_s), ordered])[: len(ordered)]
    stop = int(np.searchsorted(ordered, reached_s, "right"))
    start = min(int(np.searchsorted(ordered, reached_s - cycle_s, "right")), stop - 1)
    lull = start + int(np.argmax((ordered - before)[start:stop]))
    following = np.fmin.reduce(
        np.where(times >= (before[lull] + ordered[lull]) / 2, times, np.nan), axis=1
    )
    middle = float(np.nanquantile(following, (_STRAY_SHARE, 1 - _STRAY_SHARE)).mean())
    chosen = _nearest(times, middle)
    earlier = np.where(times < middle, times, -np.inf).max(axis=1)
    later = np.where(times >= middle, times, np.inf).min(axis=1)
    missed = (np.abs(chosen - middle) > cycle_s / 2) & (later - earlier > 1.5 * cycle_s)
    return np.where(missed, np.nan, chosen)


def _unwrap(phases: Floats, positions: Floats) -> tuple[Floats, bool]:
    """The whole cycles, 0 or fewer, that bring each site nearest in time to its neighbours.

    Also whether the wave re-enters: then some neighbours remain a cycle apart.
    """
    # These parts of scipy are slow to import, and most streams have no maps.
    from scipy.sparse import coo_matrix, csgraph

    one, other = _neighbours(positions)
    lags = phases[other] - phases[one]
    cycles = np.zeros(len(phases))
    if not np.rint(lags).any():
        return cycles, False
    misfits = np.abs(lags - np.rint(lags))
    # The surest links go first. A weight of 0 would be no link.
    links = coo_matrix((1 + misfits, (one, other)), shape=(len(phases),) * 2)
    tree = csgraph.minimum_spanning_tree(links)
    _, parts = csgraph.connected_components(tree, directed=False)
    for root in np.unique(parts, return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(tree, root, directed=False)
        steps = np.rint(phases[parents[order[1:]]] - phases[order[1:]])
        for site, step in zip(order[1:].tolist(), steps.tolist(), strict=True):
            cycles[site] = cycles[parents[site]] + step
        cycles[order] -= cycles[order].max()
    apart = np.rint(lags) + cycles[other] - cycles[one] != 0
    # A stray activation is about half a cycle from its neighbours, so a few such links say nothing.
    return cycles, bool((apart & (misfits < 0.25)).any() or apart.mean() > _STRAY_SHARE / 2)


def _neighbours(positions: Floats) -> tuple[Indices, Indices]:
    """The pairs with no third site nearer to both: on a grid, those side by side."""
    from scipy.spatial import KDTree

    _, near = KDTree(positions).query(positions, min(_NEAREST_TRIED + 1, len(positions)))
    points = positions[:, 0] + 1j * positions[:, 1]
    others = points[near]
    away = np.abs(others - points[:, None])
    detour = np.maximum(away[:, None, :], np.abs(others[:, :, None] - others[:, None, :]))
    one, rank = np.nonzero(detour.min(axis=2) >= away)
    return one, near[one, rank]

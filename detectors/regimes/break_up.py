"""How much a tissue's beats look like a break-up, in which waves are born and die.

A logistic regression on the four indicators and three plainer measures, each taken on the latest
beats without their trend. `python -m monitor.training.break_up` fits it.
"""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detectors.indicators import entropy
from detectors.indicators.benford import benford_fit
from detectors.indicators.lyapunov import spatial_lyapunov
from detectors.indicators.series import Floats, site_average
from detectors.indicators.skewness import interval_moments
from detectors.network import read_layers
from detectors.regimes import measures

WEIGHTS = Path(__file__).with_name("break_up.json")
BEATS = 20
FEWEST_BEATS = 10

_BLOCKED = 1.5
"""An interval this many times a site's median is taken for a wave that did not arrive."""
_STRIP_SHARE, _EPSILON_SHARE = 0.025, 0.25
"""Of the cycle. At 200 ms they are the 5 ms and 50 ms of the live indicators."""
_LEAST_SURPRISE, _LEAST_DISAGREEMENT, _FEWEST_TO_DIFFER = 0.05, 0.015, 4
_JUMP, _FEWEST_JUMPS, _JUMPING_SITES = 0.2, 5, 0.1
"""A jump is from the interval two beats back, so alternation makes none, and a step makes two."""
_LAGS = np.array([1, 2, 3])


class Feature(NamedTuple):
    switch: str
    """The setting of `transition` that leaves it out."""
    words: str
    style: str = "z.2f"
    floor: float | None = None
    """If given, the feature counts by the logarithm of its value plus this."""


FEATURES = {
    "lyapunov": Feature("lyapunov", "the Lyapunov exponent"),
    "skewness": Feature("skewness", "skewness"),
    "benford": Feature("benford", "the distance from Benford's law"),
    "entropy": Feature("entropy", "the entropy's scaling δ"),
    "surprise": Feature("spread", "the unpredictable part of the intervals", ".0%", floor=0.03),
    "disagreement": Feature("spread", "the spread of the sites' rates", ".0%", floor=0.01),
    "blocked": Feature("spread", "the share of sites that miss waves", ".0%", floor=0.2),
}
INDICATORS = [name for name, each in FEATURES.items() if each.switch != "spread"]


def measure(intervals: Floats, apds: Floats) -> dict[str, float]:
    """Each feature, from a row of beats for each site. NaN is undefined."""
    intervals, apds = (np.ascontiguousarray(rows[:, -BEATS:]) for rows in (intervals, apds))
    means, level = intervals.mean(axis=1), _levelled(intervals)
    cycle_s = float(np.median(means))
    states = level if np.isnan(apds).all() else _levelled(apds)
    deltas = entropy.site_exponents(level, _STRIP_SHARE * cycle_s, _LAGS)
    ordered = np.sort(intervals, axis=1)
    return {
        "lyapunov": spatial_lyapunov(states, _EPSILON_SHARE * cycle_s).value,
        "skewness": interval_moments(level).skewness,
        "benford": benford_fit(level).ks,
        "entropy": site_average(deltas)[0],
        "surprise": float(measures.surprises(intervals).mean()),
        "disagreement": float(np.abs(means / cycle_s - 1).mean()),
        "blocked": float((ordered[:, -1] > _BLOCKED * ordered[:, len(ordered.T) // 2]).mean()),
    }


def inputs(values: Mapping[str, float]) -> list[float]:
    """The features as the regression takes them."""
    return [
        values[name] if each.floor is None else math.log(values[name] + each.floor)
        for name, each in FEATURES.items()
    ]


def contributions(values: Mapping[str, float], used: Container[str]) -> dict[str, float]:
    """Each feature's part in the log odds. One that is off or undefined has none."""
    (centres,), (weights,) = read_layers(WEIGHTS)
    return {
        name: weight * (value - centre)
        for (name, each), value, centre, weight in zip(
            FEATURES.items(), inputs(values), centres.tolist(), weights.tolist(), strict=True
        )
        if each.switch in used and not math.isnan(value)
    }


def is_possible(values: Mapping[str, float], sites: int) -> bool:
    """Waves that break make the beats both unpredictable and different from place to place.

    A block that starts everywhere at once is only the first, and a lasting one only the second.
    """
    differ = sites < _FEWEST_TO_DIFFER or values["disagreement"] >= _LEAST_DISAGREEMENT
    return differ and values["surprise"] >= _LEAST_SURPRISE


def keeps_jumping(intervals: Floats) -> bool:
    """Whether some sites have changed their interval again and again, and not in one step."""
    latest = intervals[:, -BEATS:]
    jumps = (np.abs(latest[:, 2:] / latest[:, :-2] - 1) > _JUMP).sum(axis=1)
    return bool((jumps >= _FEWEST_JUMPS).mean() >= _JUMPING_SITES)


def describe(name: str, before: float, now: float) -> str:
    feature, moved = FEATURES[name], "rose" if now > before else "fell"
    return f"{feature.words} {moved} from {before:{feature.style}} to {now:{feature.style}}"


def _levelled(rows: Floats) -> Floats:
    level: Floats = measures.without_lines(rows) + rows.mean(axis=1, keepdims=True)
    return level

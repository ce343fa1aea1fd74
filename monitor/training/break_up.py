"""Fit the regression that recognises a break-up, on the tuning half of the simulated tissues.

DATA is the folder that `python -m monitor.training.tissues` fills. The command also prints what
each feature adds, by fitting without it and scoring single windows of the held-out half.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from detectors.regimes import break_up
from detectors.regimes.sites import Sites
from monitor.collector.observation import Observation
from monitor.collector.spans import Spans
from monitor.evaluation.tissue_truth import tissue_regimes
from monitor.training.aliases import Array, Rng
from monitor.training.command import parse_folders, save_weights
from monitor.training.small_models import fit_logistic
from monitor.training.tissues import stored_runs
from sources.events import Beat, Event, Tick

_ONSET_S, _AFTERMATH_S = 1.5, 5.0
"""A window shows a break-up only some time after it starts, and for some time after it ends."""


def windows(events: Sequence[Event], rng: Rng) -> Iterator[tuple[list[float], bool, float]]:
    """Inputs, label and weight at each tick: as simulated, and as a few noisy electrodes see it."""
    seen = Observation.of(events)
    truth = tissue_regimes(seen)
    broken = Spans((start + _ONSET_S, end) for start, end in truth["chaotic"])
    near = Spans((start - _ONSET_S, end + _AFTERMATH_S) for start, end in truth["chaotic"])
    whole = (truth["steady"] | truth["alternans"] | truth["quasiperiodic"]) - near
    sites = Sites(seen.info.used_sites)
    for event in events:
        if type(event) is Beat:
            sites.add(event)
        elif type(event) is Tick and (event.t in broken or event.t in whole):
            intervals, apds = sites.beating(event.t)
            if intervals.shape[1] < break_up.FEWEST_BEATS:
                continue
            few = rng.permutation(len(intervals))[: rng.integers(4, 17)]
            jitter = rng.uniform(0, 0.01) * intervals.mean() * rng.normal(size=intervals[few].shape)
            for rows in ((intervals, apds), (intervals[few] + jitter, apds[few] + jitter[::-1])):
                # Short runs count as much as long ones, since they are of the costly models.
                yield break_up.inputs(break_up.measure(*rows)), event.t in broken, 1 / seen.end_s


def examples(folder: Path, half: str) -> tuple[Array, Array, Array]:
    rng = np.random.default_rng(0)
    rows = [row for _, events in stored_runs(folder, half) for row in windows(events, rng)]
    if not rows:
        raise SystemExit(f"{folder} holds no runs; python -m monitor.training.tissues makes them")
    features, labels, weights = map(np.array, zip(*rows, strict=True))
    return features, labels, weights


def fit(features: Array, labels: Array, weights: Array) -> tuple[Array, Array]:
    """Centres and slopes. The odds are even at the centres, so any input may be missing."""
    shares = np.where(labels, 1 / weights[labels].sum(), 2 / weights[~labels].sum()) * weights
    known = ~np.isnan(features)
    centres = np.nansum(features * shares[:, None], axis=0) / (shares @ known)
    for _ in range(5):
        slopes, bias = fit_logistic(np.nan_to_num(features - centres), labels, shares, 3e-3)
        # The features that matter most take up the bias.
        pull = slopes * np.nanvar(features, axis=0)
        centres = centres - bias * pull / (slopes @ pull)
    return centres, slopes


def main(folder: Path) -> None:
    features, labels, weights = examples(folder, "tuning")
    centres, slopes = fit(features, labels, weights)
    save_weights([centres[None], slopes[None]], break_up.WEIGHTS, "break_up")
    others, truth, _ = examples(folder, "held-out")
    names = list(break_up.FEATURES)
    choices = {"all": names, "the four alone": break_up.INDICATORS}
    choices["without all four"] = [name for name in names if name not in break_up.INDICATORS]
    choices |= {f"without {name}": [each for each in names if each != name] for name in names}
    choices |= {f"{name} alone": [name] for name in break_up.INDICATORS}
    print(f"fitted on {len(labels)} windows; scored on {len(truth)}, {truth.sum()} in break-up")
    for title, chosen in choices.items():
        columns = [names.index(name) for name in chosen]
        centres, slopes = fit(features[:, columns], labels, weights)
        called = np.nan_to_num(others[:, columns] - centres) @ slopes > 0
        print(f"{title}: {called[truth].mean():.1%} found, {called[~truth].mean():.1%} false")


if __name__ == "__main__":
    main(*parse_folders(__doc__))

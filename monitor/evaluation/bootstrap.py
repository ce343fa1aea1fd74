"""Intervals for a figure, from resamples of the patients."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.evaluation import bedside
from monitor.evaluation.reference import patient_of
from monitor.evaluation.study import Record

RESAMPLES = 2000

Floats = NDArray[np.float64]
Statistic = Callable[[Floats], Floats]
"""From weights, a row of patients for each resample, to a value for each resample."""


class Bootstrap:
    def __init__(self, records: Sequence[Record], seed: int) -> None:
        self.patients = np.unique([_patient(each) for each in records], return_inverse=True)[1]
        """Each record's, counted from 0."""
        self.count = count = int(self.patients.max()) + 1
        draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLES)
        self._weights = np.vstack([np.ones(count), draws])

    def estimate(self, statistic: Statistic) -> dict[str, float | None]:
        """Its value, and its 95% percentile interval if there are several patients."""
        with np.errstate(invalid="ignore", divide="ignore"):
            values = statistic(self._weights)
        value, resampled = values[0], values[1:][np.isfinite(values[1:])]
        if not np.isfinite(value):
            return dict.fromkeys(("value", "low", "high"))
        several = self.count > 1
        low, high = np.percentile(resampled, [2.5, 97.5]).tolist() if several else (None, None)
        return {"value": float(value), "low": low, "high": high}


def bedside_interval(records: Sequence[Record], setting: int, seed: int) -> dict[str, float | None]:
    """The interval of the 2015 Challenge's score, over the records that have a bedside alarm."""
    alarmed = [record for record in records if _has_bedside_alarm(record)]
    tallies = (record.scores[setting].sections[bedside.SECTION] for record in alarmed)
    right, weighted = np.array([bedside.score_terms(tally) for tally in tallies]).T
    bootstrap = Bootstrap(alarmed, seed)
    owners = bootstrap.patients
    score = bootstrap.estimate(lambda w: 100 * (w[:, owners] @ right) / (w[:, owners] @ weighted))
    return {"score_low": score["low"], "score_high": score["high"]}


def _has_bedside_alarm(record: Record) -> bool:
    return bedside.SECTION in record.scores[0].sections


def _patient(record: Record) -> str:
    """Bedside alarms with neighbouring numbers are often one patient's, so ten make a block."""
    path = Path(record.plans[0].spec)
    if _has_bedside_alarm(record) and (number := re.search(r"\d+", path.name)):
        return str(path.with_name(f"block {int(number[0]) // 10}"))
    return patient_of(record.plans[0].spec)

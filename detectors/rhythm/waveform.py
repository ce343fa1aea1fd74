"""How much the last few seconds of ECG look like VF, VT or standstill.

Every second, the last two are summed up in measures that are free of scale and polarity. In each
lead a small network sees the newest summary, the one before that, and their running mean, and says
how much its answers should weigh against the other leads'. `python -m monitor.training.waveform`
fits it. For a heart that is faster than an adult's, these times shrink by the profile's tempo.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.network import read_layers
from detectors.rhythm.waveform_kernel import (
    COLUMNS,
    LIVE,
    NETWORK,
    OUTPUTS,
    QUESTIONS,
    RATE_HZ,
    RING,
    STATE,
    SWING,
    scan,
)
from sources.events import Samples

WEIGHTS = Path(__file__).with_name("weights.json")

_SAMPLE = np.dtype(np.float32)
_PULSE_S = 0.008  # a pacing pulse is narrower than this


class Verdict(NamedTuple):
    """Log-odds for the two seconds that end at `t`."""

    t: float
    vf: float
    vt: float
    still: float
    swing: float
    """The largest lead's range over the last second without its drift, in the samples' unit."""


@functools.cache
def _fitted_network(path: Path) -> NDArray[np.void]:
    return np.array([tuple(read_layers(path))], NETWORK)


class WaveformJudge:
    def __init__(
        self,
        rate_hz: float,
        leads: Sequence[int] = (0,),
        tempo: float = 1.0,
        network: NDArray[np.void] | None = None,
    ) -> None:
        self.rate_hz, self._leads, self._tempo = rate_hz, leads, tempo
        self._network = _fitted_network(WEIGHTS) if network is None else network
        self._state = state = np.zeros(len(leads), STATE)
        state["samples_per_step"], state["held"] = rate_hz / tempo / RATE_HZ, np.nan
        state["lag"] = min(int(_PULSE_S * rate_hz / tempo + 0.1), RING // 4)
        self._scores = np.empty((0, len(leads), COLUMNS))

    @property
    def features(self) -> NDArray[np.float32]:
        """What the network last saw, in each lead."""
        return np.array(self._state["features"])

    def feed(self, samples: Samples) -> list[Verdict]:
        """A verdict for each second that the samples complete."""
        most = int(len(samples.data) / 4 / self.rate_hz * self._tempo) + 1
        if len(self._scores) < most:
            self._scores = np.empty((most, len(self._leads), COLUMNS))
        rows, sent = 0, (samples.data, *samples.others)
        for column, lead in enumerate(self._leads):
            values = np.frombuffer(sent[lead if lead < len(sent) else 0], _SAMPLE)
            rows = scan(values, self._state, column, self._network, self._scores)
        if not rows:
            return []
        return [
            _weigh_leads(samples.end_s - (rows - 1 - row) / self._tempo, leads)
            for row, leads in enumerate(self._scores[:rows].tolist())
        ]


def _weigh_leads(t: float, leads: list[list[float]]) -> Verdict:
    """A lead that is invalid or stuck has no say, unless all are."""
    leads = [lead for lead in leads if lead[LIVE]] or leads[:1]
    columns = list(zip(*leads, strict=True))
    vf, vt, still = map(_weighted_mean, columns[:QUESTIONS], columns[QUESTIONS:OUTPUTS])
    return Verdict(t, vf, vt, still, max(columns[SWING]))


def _weighted_mean(values: Sequence[float], log_weights: Sequence[float]) -> float:
    if len(values) == 1:
        return values[0]
    heaviest, total, weights = max(log_weights), 0.0, 0.0
    for index, value in enumerate(values):
        weight = math.exp(log_weights[index] - heaviest)
        total += weight * value
        weights += weight
    return total / weights

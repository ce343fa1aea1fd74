"""When the heart beats, and with which waves."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from sources.synthetic.script import RATES, Rhythm, Script, State

LEAD_S = 0.3
"""No wave starts earlier than this before the time of its complex."""


class Wave(NamedTuple):
    """κψ(t − onset), in milliseconds from the R peak. κ is in mV·ms."""

    onset_ms: float
    kappa: float
    sigma_ms: float
    beta_ms: float


class Complex(NamedTuple):
    t: float
    symbol: str
    """The WFDB symbol of the beat; empty for a wave of fibrillation."""
    waves: tuple[Wave, ...]


# A typical lead II. The T waves are those after an interval of one second.
P = Wave(-210, 7.5, 22, 55)
Q = Wave(-50, -1.8, 5, 12)
R = Wave(-22, 24.0, 8, 22)
S = Wave(22, -4.0, 6, 14)
T = Wave(160, 32.0, 42, 115)
_ECTOPIC_P = Wave(-180, -4.0, 18, 45)
_WIDE_QRS = (Wave(-60, 85.0, 23, 60), Wave(40, -22.0, 19, 45))
_INVERTED_T = Wave(150, -62.0, 52, 135)

_REFRACTORY_S = 0.2
_SETTLE_S = 0.35
"""A new rhythm's first beat comes this long after the rhythm starts."""
_DRIFT_MEMORIES_BEATS = (5.0, 40.0, 400.0, 4000.0)
"""Equal drifts on these scales add up to roughly the 1/f spectrum of a real heart rate."""
_DRIFTS = [(math.exp(-1 / n), math.sqrt(1 - math.exp(-2 / n))) for n in _DRIFT_MEMORIES_BEATS]


def complexes(script: Script) -> Iterator[Complex]:
    """Every complex from time 0 on, in order."""
    heart, tempo = _Heart(script), script.settings.tempo
    for rhythm, start_s, end_s in script.episodes():
        for t, symbol, waves in heart.play(rhythm, start_s * tempo + _SETTLE_S):
            if t / tempo >= end_s:
                break
            yield Complex(t / tempo, symbol, tuple(Wave(*(v / tempo for v in w)) for w in waves))


class _Heart:
    """An adult human's. A faster heart is this one played fast, so its own clock runs ahead."""

    def __init__(self, script: Script) -> None:
        self._script = script
        self._random = random.Random(script.settings.seed)
        self._drifts = [0.0] * len(_DRIFTS)
        self._breath = self._mayer = 0.0

    def _state(self, t: float) -> State:
        if (tempo := self._script.settings.tempo) == 1:
            return self._script.at(t)
        state = self._script.at(t / tempo)
        return replace(state, **{key: getattr(state, key) / tempo for key in RATES})

    def play(self, rhythm: Rhythm, t: float) -> Iterator[Complex]:
        match rhythm:
            case "sinus" | "bigeminy":
                return self._sinus(t, rhythm == "bigeminy")
            case "af":
                return self._atrial_fibrillation(t)
            case "vt":
                return self._ventricular_tachycardia(t)
            case "vf":
                return self._ventricular_fibrillation(t)
            case "pause":
                return iter(())

    def _sinus(self, t: float, bigeminy: bool) -> Iterator[Complex]:
        while True:
            state = self._state(t)
            cycle_s, draw = self._sinus_cycle_s(state), self._random.random()
            conducted = (Q, R, S, _repolarisation(T, cycle_s))
            yield Complex(t, "N", (P, *conducted))
            early_s = max(cycle_s * self._random.uniform(0.58, 0.68), _REFRACTORY_S)
            if bigeminy or draw < state.pvc_share:
                yield Complex(t + early_s, "V", (*_WIDE_QRS, _repolarisation(_INVERTED_T, early_s)))
                # The sinus node keeps its pace, and its next impulse is blocked.
                t += cycle_s
            elif draw < state.pvc_share + state.pac_share:
                t += early_s
                yield Complex(t, "A", (_ECTOPIC_P, *conducted))
            t += cycle_s

    def _sinus_cycle_s(self, state: State) -> float:
        """Breathing at 0.25 Hz, Mayer waves at 0.1 Hz and slow drift, which fade at high rates."""
        mean_s, gauss = 60 / state.heart_rate_bpm, self._random.gauss
        self._breath += math.tau * 0.25 * mean_s * gauss(1, 0.2)
        self._mayer += math.tau * 0.1 * mean_s * gauss(1, 0.5)
        self._drifts = [
            keep * drift + gauss(0, kick)
            for drift, (keep, kick) in zip(self._drifts, _DRIFTS, strict=True)
        ]
        swing = 0.6 * (math.sin(self._breath) + math.sin(self._mayer)) + 0.4 * sum(self._drifts)
        spread = state.variability * min(70 / state.heart_rate_bpm, 1.0)
        return max(mean_s * math.exp(spread * (swing + gauss(0, 0.15))), _REFRACTORY_S)

    def _atrial_fibrillation(self, t: float) -> Iterator[Complex]:
        uniform = self._random.uniform
        while True:
            mean_s = 60 / self._state(t).af_rate_bpm
            cycle_s = max(mean_s * (0.5 + self._random.gammavariate(5, 0.1)), _REFRACTORY_S)
            f_waves = [
                Wave(160 * index + uniform(-30, 30), uniform(1.5, 4.5), 25, 60)
                for index in range(round(cycle_s / 0.16))
            ]
            yield Complex(t, "N", (Q, R, S, _repolarisation(T, mean_s), *f_waves))
            t += cycle_s

    def _ventricular_tachycardia(self, t: float) -> Iterator[Complex]:
        while True:
            cycle_s = 60 / self._state(t).vt_rate_bpm
            yield Complex(t, "V", (*_WIDE_QRS, _repolarisation(_INVERTED_T, cycle_s)))
            t += cycle_s * self._random.gauss(1, 0.01)

    def _ventricular_fibrillation(self, t: float) -> Iterator[Complex]:
        size = 1.0
        while True:
            cycle_ms = self._random.uniform(160, 240)
            size = 0.7 * size + 0.3 * self._random.uniform(0.1, 1.9)
            up = Wave(-0.4 * cycle_ms, 0.28 * size * cycle_ms, 0.17 * cycle_ms, 0.4 * cycle_ms)
            yield Complex(t, "", (up, up._replace(onset_ms=0.1 * cycle_ms, kappa=-up.kappa)))
            t += cycle_ms / 1000


def _repolarisation(wave: Wave, cycle_s: float) -> Wave:
    """Bazett's rule: the T wave's timing goes with the root of the cycle. Its height stays."""
    scale = math.sqrt(min(cycle_s, 1.5))
    return Wave(*(scale * value for value in wave))

"""The synthetic ECG as a source: scripted complexes, drawn a chunk at a time, with noise."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Annotation, Event, Samples, StreamInfo
from sources.profiles import DEFAULT_PROFILE
from sources.scenario import Scenario
from sources.sensing import sense
from sources.synthetic.rhythm import LEAD_S, Complex, complexes
from sources.synthetic.script import Script
from sources.synthetic.waves import Floats, birth_death, psi

RHYTHM_NOTES = {
    "sinus": "(N",
    "bigeminy": "(B",
    "af": "(AFIB",
    "vt": "(VT",
    "vf": "(VF",
    "pause": "(ASYS",
}

_CHUNK_S = 4.0
_TAIL_SIGMAS = 4.5
_LONGEST_COMPLEX_S = 30.0
_WANDER_HZ = np.array([[0.07], [0.23]])
_LEVELS = ("gain", "noise_mv", "wander_mv", "hum_mv")
_NOISE, _PARTICLES = range(2)


class SyntheticSource(Source):
    def __init__(self, scenario: Scenario, options: SourceOptions, notify: Notify) -> None:
        self.name = scenario.name
        self._profile = options.profile or DEFAULT_PROFILE
        if options.beats:
            raise SourceError(f"--beats needs a WFDB record, and {self.name} is not one")
        rate = {} if options.rate_hz is None else {"rate_hz": options.rate_hz}
        self._script = Script(scenario, rate | options.parameters)
        self._settings = self._script.settings
        self._description = scenario.description or "a synthetic ECG"
        self._sensing = options.sensing

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return sense(self.unsensed(start_s), self._sensing)

    def unsensed(self, start_s: float = 0.0) -> Iterator[Event]:
        """The samples and their ground truth. They do not depend on where the stream starts."""
        rate_hz, end_s = self._settings.rate_hz, self._settings.duration_s
        yield StreamInfo(
            start_s,
            "ecg",
            self._description,
            rate_hz,
            "mV",
            end_s=end_s,
            seekable=True,
            profile=self._profile,
        )
        first = math.ceil(start_s * rate_hz - 1e-6)
        last = math.inf if end_s is None else round(end_s * rate_hz)
        if first >= last:
            return
        size = round(_CHUNK_S * rate_hz)
        upcoming = heapq.merge(self._rhythms(start_s), complexes(self._script), key=attrgetter("t"))
        item = next(upcoming, None)
        drawn: list[tuple[int, Floats]] = []
        for chunk in itertools.count(first // size):
            begin = chunk * size
            if begin >= last:
                return
            while item is not None and item.t < (begin + size) / rate_hz + LEAD_S:
                if isinstance(item, Complex) and item.t > start_s - _LONGEST_COMPLEX_S:
                    drawn.append(self._draw(item))
                if start_s <= item.t < last / rate_hz and item.symbol:
                    yield item if isinstance(item, Annotation) else Annotation(item.t, item.symbol)
                item = next(upcoming, None)
            values = self._mix(drawn, begin, size)
            drawn = [(at, shape) for at, shape in drawn if at + len(shape) > begin + size]
            skip = max(first - begin, 0)
            kept = values[skip : int(min(size, last - begin))]
            yield Samples.of((begin + skip) / rate_hz, rate_hz, kept)

    def _rhythms(self, start_s: float) -> Iterator[Annotation | Complex]:
        for rhythm, from_s, to_s in self._script.episodes():
            if to_s > start_s:
                yield Annotation(max(from_s, start_s), "+", RHYTHM_NOTES[rhythm])

    def _draw(self, beat: Complex) -> tuple[int, Floats]:
        """The index of a complex's first sample, and its samples."""
        rate_hz, particles = self._settings.rate_hz, self._settings.particles
        from_ms = min(wave.onset_ms for wave in beat.waves)
        to_ms = max(w.onset_ms + w.beta_ms + _TAIL_SIGMAS * w.sigma_ms for w in beat.waves)
        first = math.ceil((beat.t + from_ms / 1000) * rate_hz)
        times_ms = (np.arange(first, (beat.t + to_ms / 1000) * rate_hz) / rate_hz - beat.t) * 1000
        onsets, kappas, sigmas, betas = np.array(beat.waves).T[:, :, None]
        if not particles:
            return first, kappas[:, 0] @ psi(times_ms - onsets, sigmas, betas)
        rng = np.random.default_rng((self._settings.seed, _PARTICLES, round(beat.t * 1000)))
        shape = np.zeros(len(times_ms))
        for onset_ms, kappa, sigma_ms, beta_ms in beat.waves:
            since_ms = times_ms - onset_ms
            on = (since_ms > 0) & (since_ms < beta_ms + _TAIL_SIGMAS * sigma_ms)
            shape[on] += kappa * birth_death(since_ms[on], sigma_ms, beta_ms, particles, rng)
        return first, shape

    def _mix(self, drawn: list[tuple[int, Floats]], begin: int, size: int) -> Floats:
        values = np.zeros(size)
        for at, shape in drawn:
            low, high = max(at, begin), min(at + len(shape), begin + size)
            if low < high:
                values[low - begin : high - begin] += shape[low - at : high - at]
        times = np.arange(begin, begin + size) / self._settings.rate_hz
        gain, noise_mv, wander_mv, hum_mv = self._levels(times)
        values *= gain
        rng = np.random.default_rng((self._settings.seed, _NOISE, begin))
        values += noise_mv * rng.standard_normal(size)
        values += wander_mv / 2 * np.sin(math.tau * _WANDER_HZ * times).sum(axis=0)
        if np.any(hum_mv):
            values += hum_mv * np.sin(math.tau * self._settings.hum_hz * times)
        return values

    def _levels(self, times: Floats) -> Floats:
        """Gain, noise, wander and hum: a value each, or a row each while a step changes them."""
        script, levels = self._script, attrgetter(*_LEVELS)
        if not any(script.changes(key, times[0], times[-1]) for key in _LEVELS):
            return np.array(levels(script.at(times[0])))
        return np.array([levels(script.at(t)) for t in times.tolist()]).T

"""The live verdict on chaos."""

from __future__ import annotations

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from detectors.analyses.verdict import MIN_VALUES, chaos_test, steady_tolerance
from detectors.analyses.voltage import LONGEST_S, voltage_test
from detectors.indicators.series import Floats
from detectors.indicators.window import EveryBeats, WindowedIndicator
from sources.events import Beat, Samples


class Chaos(WindowedIndicator):
    """The one-step forecast skill ρ, with a verdict: periodic, chaotic, noise-like or undecided.

    On tissue it forecasts one site's voltage. Where that is not sent, it forecasts APDs, and where
    there are none, intervals.

    Parameters
    ----------
    window, tissue_window
        Beats in the window: of one lead, and of each of many sites.
    every
        Beats between readings on one lead. Many sites are measured on ticks.
    stale_s
        A site with no interval for this many seconds is left out.
    voltage_s
        Seconds of voltage in the window.

    Examples
    --------
    >>> from sources import Beat
    >>> detector = Chaos()
    >>> beats = [Beat(t, interval) for t, interval in enumerate([0.6, 0.9] * 128)]
    >>> latest = {r.name: r for beat in beats for r in detector.update(beat)}
    >>> latest["chaos"].note
    'periodic'

    References
    ----------
    An, "Quantifying the complexity of cardiac system simulation by analyzing APD sequence" (2024),
    section 2.8.
    """

    window: Annotated[int, Meta(ge=2 * MIN_VALUES, le=512)] = 256
    tissue_window: Annotated[int, Meta(ge=64, le=96)] = 80
    every: EveryBeats = 128
    voltage_s: Annotated[float, Meta(ge=2, le=LONGEST_S)] = 16.0

    reading_names = ("chaos",)
    tissue_every_s = 2.0
    max_sites = 6
    _has_apd = False

    def _load_kernels(self) -> None:
        """It has no kernels."""

    def forget(self) -> None:
        super().forget()
        self._voltage, self._rate_hz, self._end_s = np.empty(0, np.float32), 1.0, -math.inf

    def on_samples(self, samples: Samples) -> None:
        if (lead := self.stream.voltage_lead) is None:
            return
        unbroken = (
            samples.rate_hz == self._rate_hz and abs(samples.t - self._end_s) * self._rate_hz < 1
        )
        parts = (self._voltage, samples.lead(lead)) if unbroken else (samples.lead(lead),)
        self._rate_hz, self._end_s = samples.rate_hz, samples.end_s
        self._voltage = np.concatenate(parts)[-round(self.voltage_s * self._rate_hz) :]

    def value_of(self, beat: Beat) -> float | None:
        self._has_apd = self._has_apd or beat.apd is not None
        value = beat.apd if self._has_apd else beat.interval
        # NaN keeps a delay vector from spanning a gap.
        return math.nan if value is None else value

    def measure(self, rows: Floats) -> None:
        if len(self._voltage):
            test = voltage_test(self._voltage, self._rate_hz)
        else:
            test = chaos_test(rows, steady_tolerance(rows, self.stream))
        self.report("chaos", test.forecast.rho[0], test.verdict)

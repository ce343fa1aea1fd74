"""What the measures of heart-rate variability are called, and why one may be unknown."""

from __future__ import annotations

import math
from typing import NamedTuple

from detectors.analyses.spectrum import MOST_FILLED, shortest_stretch_s
from detectors.analyses.variability import DFA_BEATS, MIN_DFA_INTERVALS, MIN_VALUES, Variability
from monitor.report.analysis import Lack
from sources.profiles import Profile


class Measure(NamedTuple):
    group: str
    """The title of its line in the summary."""
    name: str
    unit: str
    meaning: str


MEASURES = {
    "sdnn_ms": Measure("Variability", "SDNN", "ms", "Standard deviation of the intervals"),
    "rmssd_ms": Measure("Variability", "RMSSD", "ms", "Root mean square of successive differences"),
    "pnn50": Measure("Variability", "pNN50", "%", "Successive differences of over 50 ms"),
    "lf_ms2": Measure("Spectrum", "LF", "ms²", "Power in the low-frequency band"),
    "hf_ms2": Measure("Spectrum", "HF", "ms²", "Power in the high-frequency band, of breathing"),
    "lf_hf": Measure("Spectrum", "LF/HF", "", "Their ratio"),
    "sd1_ms": Measure("Poincaré", "SD1", "ms", "Spread across the diagonal: from beat to beat"),
    "sd2_ms": Measure("Poincaré", "SD2", "ms", "Spread along the diagonal: slower changes"),
    "dfa_alpha1": Measure("DFA", "α1", "", "DFA over 4–16 beats: 0.5 is white noise, 1.5 a walk"),
}
"""By their keys in the JSON, which are also the fields of `Variability`."""


def lacks(result: Variability, profile: Profile) -> dict[str, Lack]:
    """A reason for each measure that is unknown."""
    pairs = (
        f"needs {MIN_VALUES} pairs of adjacent normal-to-normal intervals, "
        f"and the record has {len(result.pairs_ms)}"
    )
    stretch = (
        f"needs {math.ceil(shortest_stretch_s(profile.lf_hz[0]))} s without a gap or a run of "
        f"ectopic beats, with {1 - MOST_FILLED:.0%} of the intervals normal-to-normal"
    )
    runs = (
        f"needs {MIN_DFA_INTERVALS} normal-to-normal intervals in runs of {DFA_BEATS[-1]} or more, "
        f"and the record has {result.dfa_intervals}"
    )
    varying = "needs intervals that vary"
    reasons = {
        "sdnn_ms": f"needs {MIN_VALUES} normal-to-normal intervals, "
        f"and the record has {result.intervals}",
        **dict.fromkeys(("rmssd_ms", "pnn50", "sd1_ms", "sd2_ms"), pairs),
        **dict.fromkeys(("lf_ms2", "hf_ms2"), stretch),
        "lf_hf": varying if result.spectrum.seconds else stretch,
        "dfa_alpha1": varying if result.dfa_intervals >= MIN_DFA_INTERVALS else runs,
    }
    return {key: Lack(why) for key, why in reasons.items() if math.isnan(getattr(result, key))}

"""The papers' analyses as functions on NumPy arrays. Intervals are in seconds; NaN is undefined.

The live detectors and `cardiomon analyze` run on the same code. See docs/analyses.md.
"""

from detectors.analyses.beat_shape import wave_shape
from detectors.analyses.embedding import (
    autocorrelation_lag,
    false_neighbours,
    mutual_information_lag,
)
from detectors.analyses.forecast import simplex_forecast
from detectors.analyses.normal import normal_intervals
from detectors.analyses.phase_space import box_dimension, phase_portrait, portrait_dimension
from detectors.analyses.plane import plane_position
from detectors.analyses.ranks import mann_whitney
from detectors.analyses.rolling import rolling_skewness
from detectors.analyses.variability import heart_rate_variability
from detectors.analyses.verdict import chaos_test
from detectors.analyses.voltage import voltage_test
from detectors.analyses.wave_fit import fit_wave
from detectors.analyses.wolf import wolf_exponent
from detectors.indicators.benford import benford_fit
from detectors.indicators.lyapunov import spatial_lyapunov, temporal_lyapunov
from detectors.indicators.skewness import interval_moments

__all__ = [
    "autocorrelation_lag",
    "benford_fit",
    "box_dimension",
    "chaos_test",
    "false_neighbours",
    "fit_wave",
    "heart_rate_variability",
    "interval_moments",
    "mann_whitney",
    "mutual_information_lag",
    "normal_intervals",
    "phase_portrait",
    "plane_position",
    "portrait_dimension",
    "rolling_skewness",
    "simplex_forecast",
    "spatial_lyapunov",
    "temporal_lyapunov",
    "voltage_test",
    "wave_shape",
    "wolf_exponent",
]

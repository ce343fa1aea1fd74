"""The weights and limits of the transition alert's two tests.

No command fits them: the search that chose them was not kept.
`python -m tests.benchmarks.bench_transition` and `bench_tissue_alerts` score them.
"""

from __future__ import annotations

import math

from detectors.transition import signals
from detectors.transition.watch import Recipe, Term

SUDDEN_EVERY_BEATS = 4
SUDDEN = Recipe(
    terms=(
        Term(signals.SKEWNESS, floor=0.3, rise=0.25, fall=0.4),
        Term(signals.BENFORD, floor=0.04, rise=0.1, fall=0.4),
        Term(signals.LYAPUNOV, floor=0.03, rise=0.25, fall=0.15),
        Term(signals.DELTA, floor=0.04, rise=0.3, fall=0.1),
        Term(signals.PI, floor=0.04, rise=0.15, fall=0.15),
        Term(signals.QUICKENING, floor=4000, rise=2.5, fall=0.0, cap=math.inf),
        Term(signals.SLOWING, floor=0.2, fall=0.0, cap=math.inf),
        Term(signals.IRREGULARITY, floor=1.0, rise=7.5, fall=0.0),
    ),
    baseline_size=16,
    baseline_lag=4,
    baseline_needed=4,
    slack=0.0,
    usual_score=1.0,
    allowance=2.6,
    threshold=7.5,
)
"""One lead, against the last minute: the start of a tachycardia, a block or fibrillation."""

LASTING_EVERY_BEATS = 16
LASTING = Recipe(
    terms=(
        Term(signals.SKEWNESS, floor=0.07, cap=8.0),
        Term(signals.BENFORD, floor=0.011, cap=8.0),
        Term(signals.LYAPUNOV, floor=0.011, cap=8.0),
        Term(signals.DELTA, floor=0.02, cap=8.0),
        Term(signals.PI, floor=0.04, cap=8.0),
        Term(signals.INTERVAL, floor=0.035, cap=8.0),
        Term(signals.SPREAD, floor=0.15, cap=8.0),
    ),
    baseline_size=None,
    baseline_lag=24,
    baseline_needed=16,
    slack=4.0,
    usual_score=0.0,
    allowance=1.5,
    threshold=22.0,
)
"""One lead, against all that it has shown so far: new dynamics, even at the same rate."""

TISSUE_SUDDEN = Recipe(
    terms=(
        Term(signals.SKEWNESS, floor=0.4, cap=4.0),
        Term(signals.BENFORD, floor=0.07, cap=4.0),
        Term(signals.LYAPUNOV, floor=0.06, cap=4.0),
        Term(signals.DELTA, floor=0.08, cap=4.0),
        Term(signals.PI, floor=0.06, cap=4.0),
        Term(signals.INTERVAL, floor=0.05, cap=4.0),
        Term(signals.SPREAD, floor=0.4, cap=4.0),
    ),
    baseline_size=40,
    baseline_lag=8,
    baseline_needed=6,
    slack=1.0,
    usual_score=0.0,
    allowance=3.5,
    threshold=4.0,
)
"""Many sites, at every tick, against the last 20 seconds."""

TISSUE_LASTING = TISSUE_SUDDEN._replace(baseline_size=120, allowance=2.5)
"""The same against the last minute, which a slow ramp does not drag along with it."""

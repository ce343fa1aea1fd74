"""Pacing pulses over the range of IEC 60601-2-27, which go on after the heart has stopped.

python -m tests.benchmarks.bench_pacing
"""

import itertools

import numpy as np

from sources.events import Beat
from tests.sensing_support import alarms, only
from tests.sources.test_pacing import BEATS_S, heart, pulses, run

HEARTS = ((1.0, 0.028), (1.0, 0.011), (0.5, 0.018))  # mV, and the QRS complex's σ in seconds
FORMS = {
    "bare": {},
    **{f"overshoot, {ms} ms": {"tail_s": ms / 1000} for ms in (4, 30, 100)},
    **{f"low-pass, {hz} Hz": {"corner_hz": hz} for hz in (40, 100)},
}
CASES = list(
    itertools.product(
        HEARTS, (250, 500, 1000), (2, -10, 40, -700), (1e-4, 2e-3), ((0.05,), (0.05, 0.22))
    )
)


def outcome(form, qrs, rate_hz, mv, width_s, delays_s):
    """Whether the beats after the first are right to 150 ms, and when asystole came."""
    signal = heart(rate_hz, *qrs) + pulses(rate_hz, mv, width_s, delays_s=delays_s, **form)
    events = run(signal, rate_hz)
    found = np.array([beat.t for beat in only(Beat, events) if beat.t > 1.1])
    is_right = len(found) == len(BEATS_S) - 1 and np.abs(found - BEATS_S[1:]).max() < 0.15
    delay_s = alarms(events).get("asystole", [np.inf])[0] - BEATS_S[-1]
    return is_right, 0 < delay_s <= 6, 0 < delay_s <= 10


def main():
    print(f"of {len(CASES)} each      beats right  asystole in 6 s  in 10 s")
    for name, form in FORMS.items():
        right, soon, in_time = np.sum([outcome(form, *case) for case in CASES], axis=0)
        print(f"{name:18} {right:10} {soon:16} {in_time:8}")


if __name__ == "__main__":
    main()

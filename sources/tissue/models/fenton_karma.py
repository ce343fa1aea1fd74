"""The three-variable model of Fenton and Karma, Chaos 8, 20 (1998). Times are in ms."""

from typing import Any

from sources.tissue.equations import Value, clip, sigmoid, where
from sources.tissue.model import Model

_ABSENT = 1e9  # A time constant so long that its current is nil.
# fmt: off
_NAMES = ("tau_d", "tau_v_plus", "tau_v1_minus", "tau_v2_minus", "tau_w_plus", "tau_w_minus",
          "tau_0", "tau_r", "tau_si", "k", "u_c_si", "u_c", "u_v", "rational_tanh")
_SETS = {
    "1": (0.42,  3.33, 19.6, 1000, 667, 11, 8.3,  50,    45,      10, 0.85, 0.13, 0.055, 0),
    "2": (0.25,  10,   10,   10,   667, 11, 10,   190,   _ABSENT, 10, 0.85, 0.13, 0.055, 0),
    "3": (0.25,  3.33, 19.6, 1250, 870, 41, 12.5, 33.33, 29,      10, 0.85, 0.13, 0.04,  0),
    "4": (0.407, 3.33, 15.6, 5,    350, 80, 9,    34,    26.5,    15, 0.45, 0.15, 0.04,  0),
}
# fmt: on


def slow_inward_activation(u: Value, p: Any) -> Value:
    """(1 + tanh x)/2, or with x (27 + x²)/(27 + 9x²) for tanh x as in the WebGL solvers."""
    x = p.k * u - p.k * p.u_c_si
    if not p.rational_tanh:
        return sigmoid(2 * x)
    x = clip(x, -3, 3)
    square = x * x
    return 0.5 + x * (27 + square) / (54 + 18 * square)


def step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    u, v, w = s.u, s.v, s.w
    resting = u < p.u_c
    # Each current is the change in u that it makes in one step.
    fast_inward = v * (u - p.u_c) * (1 - u) * (dt / p.tau_d)
    fast_and_outward = where(resting, u * (-dt / p.tau_0), fast_inward - dt / p.tau_r)
    slow_inward = w * (dt / p.tau_si) * slow_inward_activation(u, p)
    v_recovery = where(u < p.u_v, dt / p.tau_v1_minus, dt / p.tau_v2_minus)
    return {
        "u": u + fast_and_outward + slow_inward,
        "v": where(resting, v + (1 - v) * v_recovery, v - v * (dt / p.tau_v_plus)),
        "w": where(resting, w + (1 - w) * (dt / p.tau_w_minus), w - w * (dt / p.tau_w_plus)),
    }


def longest_dt_ms(p: Any) -> float:
    """Forward Euler overshoots once the step is longer than a time constant."""
    return float(min(getattr(p, name) for name in _NAMES if name.startswith("tau")))


MODEL = Model(
    title="Fenton-Karma",
    rest={"u": 0.0, "v": 1.0, "w": 1.0},
    parameter_sets={name: dict(zip(_NAMES, row, strict=True)) for name, row in _SETS.items()},
    may_be_zero=frozenset({"rational_tanh", "u_v"}),
    step=step,
    longest_dt_ms=longest_dt_ms,
    peak=1.1,
    threshold=0.3,
    dt_ms=0.1,
    dx_cm=18 / 512,
    diffusion=0.001,
)

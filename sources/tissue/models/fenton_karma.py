"""The three-variable model of Fenton and Karma, Chaos 8, 20 (1998). Times are in ms."""

from typing import Any

from sources.tissue.equations import Value, clip, exp, where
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


def slow_inward_gating(u: Value, w: Value, p: Any) -> tuple[Value, float]:
    """w (1 + tanh x)/2 with x = k (u − u_c_si), as a term and its constant factor.

    `rational_tanh` puts x (27 + x²)/(27 + 9x²), clipped at |x| = 3, for tanh x, as the WebGL
    solvers do. Then 1 + tanh x is (x + 3)³/(27 + 9x²).
    """
    if not p.rational_tanh:
        return w / (1 + exp(-2 * p.k * (u - p.u_c_si))), 1.0
    reach = 3 / p.k
    y = clip(u - p.u_c_si, -reach, reach)
    rise = y + reach
    return (w * rise) * rise**2 / (y * y + reach / p.k), p.k / 18


def step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    u, v, w = s.u, s.v, s.w
    resting = u < p.u_c
    fast_inward = v * (u - p.u_c) * (1 - u) * (dt / p.tau_d)
    u_next = where(resting, u * (1 - dt / p.tau_0), u - dt / p.tau_r + fast_inward)
    gating, factor = slow_inward_gating(u, w, p)
    v_rate = where(u < p.u_v, dt / p.tau_v1_minus, dt / p.tau_v2_minus)
    w_rate = dt / p.tau_w_minus
    return {
        "u": u_next + gating * (factor * dt / p.tau_si),
        "v": where(resting, v + (1 - v) * v_rate, v * (1 - dt / p.tau_v_plus)),
        "w": where(resting, w * (1 - w_rate) + w_rate, w * (1 - dt / p.tau_w_plus)),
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

"""The guinea-pig ventricular cell of Luo and Rudy, Circulation Research 68, 1501 (1991).

Units are mV, ms, mS/cm², µA/cm² and mM. The ion concentrations are the paper's, with 5.4 mM of
potassium outside.
"""

import math
from typing import Any

from sources.tissue.equations import (
    Value,
    exp,
    log,
    relax_rates,
    sigmoid,
    tabulate,
    where,
    x_over_expm1,
)
from sources.tissue.model import Model

_RT_F = 8314 * 310 / 96484.6
_E_NA = _RT_F * math.log(140 / 18)
_E_K = _RT_F * math.log((5.4 + 0.01833 * 140) / (145 + 0.01833 * 18))
_E_K1 = _RT_F * math.log(5.4 / 145)


def m_rates(v: Value) -> tuple[Value, Value]:
    return 3.2 * x_over_expm1(-0.1 * (v + 47.13)), 0.08 * exp(-v / 11)


def h_rates(v: Value) -> tuple[Value, Value]:
    beta_below = 3.56 * exp(0.079 * v) + 3.1e5 * exp(0.35 * v)
    return (
        where(v < -40, 0.135 * exp(-(v + 80) / 6.8), 0.0),
        where(v < -40, beta_below, sigmoid((v + 10.66) / 11.1) / 0.13),
    )


def j_rates(v: Value) -> tuple[Value, Value]:
    alpha_below = -127140 * exp(0.2444 * v) - 3.474e-5 * exp(-0.04391 * v)
    alpha_below *= (v + 37.78) * sigmoid(-0.311 * (v + 79.23))
    beta_below = 0.1212 * exp(-0.01052 * v) * sigmoid(0.1378 * (v + 40.14))
    beta_above = 0.3 * exp(-2.535e-7 * v) * sigmoid(0.1 * (v + 32))
    return where(v < -40, alpha_below, 0.0), where(v < -40, beta_below, beta_above)


def d_rates(v: Value) -> tuple[Value, Value]:
    return (
        0.095 * exp(-0.01 * (v - 5)) * sigmoid(0.072 * (v - 5)),
        0.07 * exp(-0.017 * (v + 44)) * sigmoid(-0.05 * (v + 44)),
    )


def f_rates(v: Value) -> tuple[Value, Value]:
    return (
        0.012 * exp(-0.008 * (v + 28)) * sigmoid(-0.15 * (v + 28)),
        0.0065 * exp(-0.02 * (v + 30)) * sigmoid(0.2 * (v + 30)),
    )


def x_rates(v: Value) -> tuple[Value, Value]:
    return (
        0.0005 * exp(0.083 * (v + 50)) * sigmoid(-0.057 * (v + 50)),
        0.0013 * exp(-0.06 * (v + 20)) * sigmoid(0.04 * (v + 20)),
    )


def potassium_rectification(v: Value) -> Value:
    x_i = 2.837 * 0.04 / (x_over_expm1(0.04 * (v + 77)) * exp(0.04 * (v + 35)))
    return where(v > -100, x_i, 1.0)


def time_independent_current(v: Value, p: Any) -> Value:
    """I_K1 + I_Kp + I_b."""
    drive = v - _E_K1
    alpha = 1.02 * sigmoid(-0.2385 * (drive - 59.215))
    beta = 0.49124 * exp(0.08032 * (drive + 5.476)) + exp(0.06175 * (drive - 594.31))
    beta *= sigmoid(0.5143 * (drive + 4.753))
    plateau = sigmoid((v - 7.488) / 5.98)
    return (p.g_k1 * alpha / (alpha + beta) + p.g_kp * plateau) * drive + p.g_b * (v + 59.87)


def step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    v = tabulate(s.v, -100, 60)
    sodium = p.g_na * s.m**3 * s.h * s.j * (s.v - _E_NA)
    return {
        "v": s.v - dt * (sodium + time_independent_current(v, p) + s.slow_currents),
        "m": relax_rates(s.m, *m_rates(v), dt),
        "h": relax_rates(s.h, *h_rates(v), dt),
    }


def slow_step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    v = tabulate(s.v, -100, 60)
    d = relax_rates(s.d, *d_rates(v), dt)
    f = relax_rates(s.f, *f_rates(v), dt)
    x = relax_rates(s.x, *x_rates(v), dt)
    slow_inward = p.g_si * d * f * (s.v - 7.7 + 13.0287 * log(s.calcium))
    potassium = x * (p.g_k * potassium_rectification(v) * (v - _E_K))
    return {
        "j": relax_rates(s.j, *j_rates(v), dt),
        "d": d,
        "f": f,
        "x": x,
        "calcium": s.calcium + dt * (0.07 * (1e-4 - s.calcium) - 1e-4 * slow_inward),
        "slow_currents": slow_inward + potassium,
    }


_ORIGINAL = {"g_si": 0.09, "g_k": 0.282, "g_na": 23, "g_k1": 0.6047, "g_kp": 0.0183, "g_b": 0.03921}

MODEL = Model(
    title="Luo-Rudy I",
    rest={
        "v": -83.853,
        "m": 0.00187018,
        "h": 0.980471,
        "j": 0.987671,
        "d": 0.00316354,
        "f": 0.994279,
        "x": 0.166477,
        "calcium": 0.0002,
        "slow_currents": 0.0,
    },
    parameter_sets={"original": _ORIGINAL},
    may_be_zero=frozenset(_ORIGINAL),
    step=step,
    slow_step=slow_step,
    slow_dt_ms=0.2,
    # Forward Euler overshoots once dt exceeds C/g, and about 0.4 of g_na opens at once.
    longest_dt_ms=lambda p: 1 / max(0.4 * p.g_na, 1),
    peak=40.0,
    threshold=-50.0,
    dt_ms=0.05,
    dx_cm=0.0225,
    diffusion=0.001,
)

"""The human epicardial cell of ten Tusscher and Panfilov, Am J Physiol 291, H1088 (2006).

Units are mV, ms, nS/pF, pA/pF and mM. Sodium and potassium are held as their change since the
start, because one step's change is below float32's resolution of the whole concentration.
"""

from typing import Any

from sources.tissue.equations import (
    Value,
    exp,
    log,
    relax,
    sigmoid,
    sqrt,
    tabulate,
    where,
    x_over_expm1,
)
from sources.tissue.model import Model

_FARADAY = 96485.3415
_RT_F = 8314.472 * 310 / _FARADAY
_K_OUT, _NA_OUT, _CA_OUT = 5.4, 140.0, 2.0
_K_START, _NA_START = 136.89, 8.604
_CYTOPLASM, _RETICULUM, _SUBSPACE = 0.016404, 0.001094, 0.00005468
_MM_PER_CHARGE = 0.185 / (_CYTOPLASM * _FARADAY)

Gate = tuple[Value, Value]
"""A steady state and a time constant."""


def m_gate(v: Value) -> Gate:
    beta = 0.1 * sigmoid(-(v + 35) / 5) + 0.1 * sigmoid((50 - v) / 200)
    return sigmoid((v + 56.86) / 9.03) ** 2, sigmoid((v + 60) / 5) * beta


def sodium_availability(v: Value) -> Value:
    return sigmoid(-(v + 71.55) / 7.43) ** 2


def h_gate(v: Value) -> Gate:
    below = 0.057 * exp(-(v + 80) / 6.8) + 2.7 * exp(0.079 * v) + 3.1e5 * exp(0.3485 * v)
    above = 0.77 / 0.13 * sigmoid((v + 10.66) / 11.1)
    return sodium_availability(v), 1 / where(v < -40, below, above)


def j_gate(v: Value) -> Gate:
    alpha = -25428 * exp(0.2444 * v) - 6.948e-6 * exp(-0.04391 * v)
    alpha *= (v + 37.78) * sigmoid(-0.311 * (v + 79.23))
    beta = 0.02424 * exp(-0.01052 * v) * sigmoid(0.1378 * (v + 40.14))
    above = 0.6 * exp(0.057 * v) * sigmoid(0.1 * (v + 32))
    return sodium_availability(v), 1 / where(v < -40, alpha + beta, above)


def slow_gates(v: Value, subspace: Value, p: Any) -> dict[str, Gate]:
    tau_d = (1.4 * sigmoid((v + 35) / 13) + 0.25) * 1.4 * sigmoid(-(v + 5) / 5)
    tau_d += sigmoid((v - 50) / 20)
    closing = sigmoid(-(v + 30) / 10)
    tau_f = 1102.5 * exp(-((v + 27) ** 2) / 225) + 200 * sigmoid((v - 13) / 10) + 180 * closing + 20
    tau_f2 = 562 * exp(-((v + 27) ** 2) / 240) + 31 * sigmoid((v - 25) / 10) + 80 * closing
    tau_xr1 = 450 * sigmoid((v + 45) / 10) * 6 * sigmoid(-(v + 30) / 11.5)
    tau_xr2 = 3 * sigmoid((v + 60) / 20) * 1.12 * sigmoid((60 - v) / 20)
    tau_xs = 1400 * sqrt(sigmoid((v - 5) / 6)) * sigmoid((35 - v) / 15) + 80
    tau_s = 85 * exp(-((v + 45) ** 2) / 320) + 5 * sigmoid((20 - v) / 5) + 3
    unbound = 1 / (1 + (subspace / 0.05) ** 2)
    return {
        "j": j_gate(v),
        "d": (sigmoid((v + 8) / 7.5), tau_d),
        "f": (sigmoid(-(v + 20) / 7), tau_f * where(v > 0, p.tau_f_factor, 1.0)),
        "f2": (0.67 * sigmoid(-(v + 35) / 7) + 0.33, tau_f2),
        "f_cass": (0.6 * unbound + 0.4, 80 * unbound + 2),
        "xr1": (sigmoid((v + 26) / 7), tau_xr1),
        "xr2": (sigmoid(-(v + 88) / 24), tau_xr2),
        "xs": (sigmoid((v + 5) / 14), tau_xs),
        "r": (sigmoid((v - 20) / 6), 9.5 * exp(-((v + 40) ** 2) / 1800) + 0.8),
        "s": (sigmoid(-(v + 20) / 5), tau_s),
    }


def inward_rectifier(drive: Value) -> Value:
    x = tabulate(drive, -20, 140)
    alpha = 0.1 * sigmoid(-0.06 * (x - 200))
    beta = (3 * exp(0.0002 * (x + 100)) + exp(0.1 * (x - 10))) * sigmoid(0.5 * x)
    return alpha / (alpha + beta) * drive


def calcium_drive(v: Value, subspace: Value) -> Value:
    """The Goldman-Hodgkin-Katz factor of I_CaL."""
    z = 2 * (v - 15) / _RT_F
    return 0.5 * _FARADAY * x_over_expm1(-z) * subspace - 2 * _FARADAY * _CA_OUT * x_over_expm1(z)


def sodium_pump(v: Value, sodium: Value) -> Value:
    slowing = 1 + 0.1245 * exp(-0.1 * v / _RT_F) + 0.0353 * exp(-v / _RT_F)
    return _K_OUT / (_K_OUT + 1) / slowing * sodium / (sodium + 40)


def exchanger(v: Value, sodium: Value, calcium: Value) -> Value:
    outward, inward = exp(0.35 * v / _RT_F), exp(-0.65 * v / _RT_F)
    scale = 1 / ((87.5**3 + _NA_OUT**3) * (1.38 + _CA_OUT) * (1 + 0.1 * inward))
    return outward * scale * _CA_OUT * sodium**3 - inward * scale * _NA_OUT**3 * 2.5 * calcium


def free_share(calcium: Value, buffer: float, half: float) -> Value:
    square = (calcium + half) ** 2
    return square / (square + buffer * half)


def cycle_calcium(s: Any, l_type: Value, others: Value, dt: float) -> dict[str, Value]:
    """Release, uptake and buffering, given the L-type and the other calcium currents."""
    load = 2.5 - 1.5 * s.ca_sr**2 / (s.ca_sr**2 + 1.5**2)
    opening = 0.15 * s.ca_ss**2
    gradient = s.ca_sr - s.ca_ss
    release = 0.102 * opening * s.ready / (0.06 * load + opening) * gradient
    uptake = 0.006375 * s.ca**2 / (s.ca**2 + 0.00025**2) - 0.00036 * (s.ca_sr - s.ca)
    transfer = 0.0038 * (s.ca_ss - s.ca)
    to_cytoplasm = transfer - uptake * (_RETICULUM / _CYTOPLASM) - others * (_MM_PER_CHARGE / 2)
    to_subspace = release * (_RETICULUM / _CYTOPLASM) - transfer - l_type * (_MM_PER_CHARGE / 2)
    return {
        "ready": s.ready + dt * (0.005 * (1 - s.ready) - 0.045 * load * s.ca_ss * s.ready),
        "ca": s.ca + dt * free_share(s.ca, 0.2, 0.001) * to_cytoplasm,
        "ca_sr": s.ca_sr + dt * free_share(s.ca_sr, 10, 0.3) * (uptake - release),
        "ca_ss": s.ca_ss
        + dt * _CYTOPLASM / _SUBSPACE * free_share(s.ca_ss, 0.4, 0.00025) * to_subspace,
    }


def step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    v = tabulate(s.v, -100, 60)
    fast_sodium = p.g_na * s.m**3 * s.h * s.j * (s.v - s.e_na)
    return {
        "v": s.v - dt * (fast_sodium + s.slow_currents),
        "m": relax(s.m, *m_gate(v), dt),
        "h": relax(s.h, *h_gate(v), dt),
        "na_change": s.na_change - dt * _MM_PER_CHARGE * fast_sodium,
    }


def slow_step(s: Any, p: Any, dt: float) -> dict[str, Value]:
    v = tabulate(s.v, -100, 60)
    g = {n: relax(getattr(s, n), *gate, dt) for n, gate in slow_gates(v, s.ca_ss, p).items()}
    sodium, potassium = _NA_START + s.na_change, _K_START + s.k_change
    e_na = _RT_F * log(_NA_OUT / sodium)
    e_ks = _RT_F * log((_K_OUT + 0.03 * _NA_OUT) / (potassium + 0.03 * sodium))
    k_drive = s.v - _RT_F * log(_K_OUT / potassium)

    g_k = p.g_to * g["r"] * g["s"] + p.g_kr * g["xr1"] * g["xr2"]
    g_k += p.g_pk * sigmoid((v - 25) / 5.98)
    i_k = g_k * k_drive + p.g_k1 * inward_rectifier(k_drive) + p.g_ks * g["xs"] ** 2 * (s.v - e_ks)
    i_cal = p.g_cal * g["d"] * g["f"] * g["f2"] * g["f_cass"] * calcium_drive(v, s.ca_ss)
    i_ca = p.g_pca * s.ca / (s.ca + 0.0005) + p.g_bca * (s.v - _RT_F / 2 * log(_CA_OUT / s.ca))
    i_bna = p.g_bna * (s.v - e_na)
    i_nak = p.p_nak * sodium_pump(v, sodium)
    i_naca = p.k_naca * exchanger(v, sodium, s.ca)
    return {
        **g,
        **cycle_calcium(s, i_cal, i_ca - 2 * i_naca, dt),
        "na_change": s.na_change - dt * _MM_PER_CHARGE * (i_bna + 3 * (i_nak + i_naca)),
        "k_change": s.k_change - dt * _MM_PER_CHARGE * (i_k - 2 * i_nak),
        "e_na": e_na,
        "slow_currents": i_k + i_cal + i_ca + i_bna + i_nak + i_naca,
    }


# fmt: off
_EPICARDIAL = {
    "g_pca": 0.1238, "g_kr": 0.153, "g_ks": 0.392, "g_pk": 0.0146, "tau_f_factor": 1,
    "g_na": 14.838, "g_k1": 5.405, "g_to": 0.294, "g_cal": 3.98e-5, "g_bna": 0.00029,
    "g_bca": 0.000592, "p_nak": 2.724, "k_naca": 1000,
}
_STEEP = {"g_pca": 0.8666, "g_kr": 0.172, "g_ks": 0.441, "g_pk": 0.00219, "tau_f_factor": 2}
_REST = {
    "v": -85.23, "m": 0.00172, "h": 0.7444, "j": 0.7045, "na_change": 0.0, "e_na": 74.5,
    "slow_currents": 0.0, "d": 3.373e-5, "f": 0.7888, "f2": 0.9755, "f_cass": 0.9953,
    "xr1": 0.00621, "xr2": 0.4712, "xs": 0.0095, "r": 2.42e-8, "s": 0.999998,
    "ca": 0.000126, "ca_sr": 3.64, "ca_ss": 0.00036, "ready": 0.9073, "k_change": 0.0,
}
# fmt: on

MODEL = Model(
    title="ten Tusscher-Panfilov",
    rest=_REST,
    parameter_sets={"epicardial": _EPICARDIAL, "steep": _EPICARDIAL | _STEEP},
    may_be_zero=frozenset(_EPICARDIAL) - {"tau_f_factor"},
    step=step,
    slow_step=slow_step,
    slow_dt_ms=0.1,
    # Forward Euler overshoots once dt exceeds C/g, and about 0.4 of g_na opens at once.
    longest_dt_ms=lambda p: 1 / max(0.4 * p.g_na, 10),
    peak=35.0,
    threshold=-50.0,
    dt_ms=0.02,
    dx_cm=0.025,
    diffusion=0.00154,
)

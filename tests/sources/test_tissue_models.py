"""Single cells against independent solutions, and waves against theory."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sources.tissue.model import find_model
from sources.tissue.sheet import Sheet
from tests.sources.plain_tissue import default_grid, default_parameters
from tests.support import DATA, needs_data


def peak_and_apd90(t, v):
    level = v.max() - 0.9 * (v.max() - v[0])
    above = t[v > level]
    return v.max(), above[-1] - above[0]


def stimulated_cell(name, current, width_ms):
    model = find_model(name)
    cell = Sheet(model, default_parameters(model), default_grid(model, (1, 1)), probes=[(0, 0)])
    dt = model.dt_ms
    trace = [cell.advance(round(100 / dt))]
    for _ in range(round(width_ms / dt)):
        trace.append(cell.advance(1) + current * dt)
        cell.voltage[:] += current * dt
    v = np.concatenate([*trace, cell.advance(round(600 / dt))])[:, 0]
    return dt * np.arange(1, len(v) + 1), v


# The peaks and APD90s are those of the models' CellML definitions, solved with CVODES.
@pytest.mark.parametrize(
    ("name", "current", "width_ms", "peak_mv", "apd90_ms"),
    [("luo-rudy", 25.5, 2, 47.0, 342), ("ten-tusscher", 52, 1, 38.1, 300)],
)
def test_peak_and_apd90_at_the_default_step(name, current, width_ms, peak_mv, apd90_ms):
    peak, apd90 = peak_and_apd90(*stimulated_cell(name, current, width_ms))
    assert peak == pytest.approx(peak_mv, abs=3)
    assert apd90 == pytest.approx(apd90_ms, rel=0.01)


@needs_data
@pytest.mark.parametrize(
    ("name", "current", "width_ms", "file"),
    [("luo-rudy", 25.5, 2, "luo_rudy_1991"), ("ten-tusscher", 52, 1, "ten_tusscher_2006_epi")],
)
def test_the_whole_action_potential_follows_cvodes(name, current, width_ms, file):
    times, expected = np.loadtxt(DATA / "cells" / f"{file}.csv", delimiter=",", skiprows=2).T
    error = np.interp(times, *stimulated_cell(name, current, width_ms)) - expected
    upstroke = (times > 100) & (times < 105)
    assert np.abs(error[~upstroke]).max() < 2.5


@pytest.mark.parametrize("rational", [0, 1])
@pytest.mark.parametrize("parameter_set", "1234")
def test_fenton_karma_cell_follows_the_papers_equations(parameter_set, rational):
    model = find_model("fenton-karma")
    c = {**model.parameter_sets[parameter_set], "rational_tanh": rational}

    def tanh(x):
        return np.clip(x * (27 + x * x) / (27 + 9 * x * x), -1, 1) if rational else np.tanh(x)

    def rates(_, state):
        u, v, w = state
        p = float(u >= c["u_c"])
        tau_v_minus = c["tau_v1_minus"] if u < c["u_v"] else c["tau_v2_minus"]
        i_fi = -v * p * (u - c["u_c"]) * (1 - u) / c["tau_d"]
        i_so = u * (1 - p) / c["tau_0"] + p / c["tau_r"]
        i_si = -w * (1 + tanh(c["k"] * (u - c["u_c_si"]))) / (2 * c["tau_si"])
        return (
            -(i_fi + i_so + i_si),
            (1 - p) * (1 - v) / tau_v_minus - p * v / c["tau_v_plus"],
            (1 - p) * (1 - w) / c["tau_w_minus"] - p * w / c["tau_w_plus"],
        )

    expected = solve_ivp(rates, (0, 400), (0.3, 1, 1), rtol=1e-8, atol=1e-10).y[:, -1]
    halfway = solve_ivp(rates, (0, 100), (0.3, 1, 1), rtol=1e-8, atol=1e-10).y[:, -1]
    cell = Sheet(model, c, default_grid(model, (1, 1), dt_ms=0.02))
    cell.voltage[:] = 0.3
    for steps, state in ((5000, halfway), (15000, expected)):
        cell.advance(steps)
        assert [cell.voltage[0, 0], *cell.others[0, :, 0]] == pytest.approx(state, abs=0.005)


def velocity_cm_per_s(model, parameters, length_cm=3.0, **grid):
    dx = grid.get("dx_cm", model.dx_cm)
    columns = round(length_cm / dx)
    near, far = columns // 3, 2 * columns // 3
    grid = default_grid(model, (1, columns), **grid)
    cable = Sheet(model, parameters, grid, probes=[(0, near), (0, far)])
    cable.voltage[:, : columns // 10] = model.peak
    arrivals = (cable.advance(round(120 / grid.dt_ms)) > model.threshold).argmax(axis=0)
    return (far - near) * dx / (np.diff(arrivals)[0] * grid.dt_ms / 1000)


@pytest.mark.parametrize(("nine_point", "gain"), [(False, 1), (True, 4 / 3)])
def test_front_speed_is_that_of_the_exact_solution(nine_point, gain):
    """With the gates frozen, u_t = D u_xx + (u − a)(1 − u)/τ above a, and D u_xx below.

    That is Fisher's equation ahead of which nothing reacts, so its speed is found by shooting.
    """
    model = find_model("fenton-karma")
    frozen = dict.fromkeys(("tau_v_plus", "tau_0", "tau_r", "tau_si"), 1e9)
    parameters = default_parameters(model) | frozen
    a, tau, diffusion = parameters["u_c"], parameters["tau_d"], model.diffusion * gain

    def overshoots(speed):
        def profile(_, y):
            return y[1], (speed * y[1] - max(y[0] - a, 0) * (1 - y[0]) / tau) / diffusion

        return solve_ivp(profile, (0, 0.6), (a, a * speed / diffusion), rtol=1e-8).y[0].max() > 1

    low, high = 0.01, 0.08
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (low, middle) if overshoots(middle) else (middle, high)
    fine = {"dx_cm": 0.005, "dt_ms": 0.004, "nine_point": nine_point}
    assert velocity_cm_per_s(model, parameters, **fine) == pytest.approx(1000 * low, rel=0.01)


def test_ten_tusscher_conducts_at_the_published_speed():
    """Its authors chose D = 0.00154 cm²/ms to give 68 cm/s."""
    model = find_model("ten-tusscher")
    assert velocity_cm_per_s(model, default_parameters(model)) == pytest.approx(68, rel=0.05)


@pytest.mark.parametrize("name", ["luo-rudy", "ten-tusscher"])
def test_longer_steps_for_slow_currents_leave_the_speed_alone(name):
    model = find_model(name)
    fast, plain = (
        velocity_cm_per_s(model, default_parameters(model), multirate=m) for m in (True, False)
    )
    assert fast == pytest.approx(plain, rel=0.01)

"""Tabulated functions in the compiled kernel, against their formulas."""

from types import SimpleNamespace

import numpy as np
import pytest

from sources.tissue.equations import exp, sigmoid, tabulate, where
from sources.tissue.model import find_model, model_names
from sources.tissue.sheet import Sheet
from tests.sources.plain_tissue import default_grid, default_parameters, own_model

LOW, HIGH = -100, 60
# More than are looked up together, and each unlike the others.
MIDPOINTS = np.linspace(-80, 40, 11).tolist()


def curves(s, p, dt):
    x = tabulate(s.x, LOW, HIGH)
    sigmoids = {f"s{n}": sigmoid((x - middle) / p.width) for n, middle in enumerate(MIDPOINTS)}
    return {
        "v": s.v,
        "growth": exp(x / 50),
        "jumps": exp(x / 500) * where(x < -40, 1.0, where(x > 0, 3.0, 2.0)),
        "nested": exp(tabulate(s.x * sigmoids["s5"], -20, 60) / 40),
        **sigmoids,
    }


def computed(x, width=9.0):
    """The curves as the kernel gives them, and as numpy does."""
    x = np.array(x, np.float32)
    with np.errstate(all="ignore"):
        exact = curves(SimpleNamespace(v=0, x=x.astype(float)), SimpleNamespace(width=width), 0)
    model = own_model(curves, **dict.fromkeys([*exact, "x"], 0.0))
    sheet = Sheet(model, {"width": 1.0}, default_grid(model, (1, len(x))))
    first_kernel = sheet.kernel
    sheet.set_parameters({"width": width})
    assert sheet.kernel is first_kernel
    sheet.others[0, -1] = x
    sheet.advance(1)
    return dict(zip(list(model.rest)[1:], sheet.others[0], strict=True)), exact


@pytest.mark.parametrize("width", [9.0, 20.0])
def test_each_cell_gets_each_function_of_its_own_value(width):
    found, exact = computed(np.random.default_rng(1).uniform(LOW, HIGH, 1500), width)
    for name in exact.keys() - {"v"}:
        assert found[name] == pytest.approx(exact[name], abs=1e-4), name


def test_jumps_stay_sharp():
    found, exact = computed([-40.001, -40, -39.999, -0.001, 0.001])
    assert found["jumps"] == pytest.approx(exact["jumps"], rel=1e-5)


def test_a_function_is_constant_beyond_the_range():
    beyond = np.array([0, 0.01, 1, 1e3, 1e9, 3e38, np.inf])
    found, _ = computed([*(LOW - beyond), *(HIGH + beyond)])
    assert found["growth"] == pytest.approx(np.exp(np.repeat([LOW, HIGH], 7) / 50), rel=2e-5)


def test_nan_reads_the_start_of_the_table_and_spares_its_neighbours():
    found, _ = computed([10, np.nan, 20, -np.nan, 30])
    assert found["growth"] == pytest.approx(np.exp(np.array([10, LOW, 20, LOW, 30]) / 50), rel=2e-5)


@pytest.mark.parametrize("name", [each for each in model_names() if find_model(each).slow_step])
def test_every_variable_takes_the_step_of_its_formula_at_every_voltage(name):
    model = find_model(name)
    parameters, voltages = default_parameters(model), np.linspace(-99.9, 59.9, 700)
    grid = default_grid(model, (1, len(voltages)), diffusion=1e-30, multirate=False)
    sheet = Sheet(model, parameters, grid)
    sheet.voltage[:] = voltages
    before = np.vstack([sheet.voltage, sheet.others[0]]).astype(float)
    state = dict(zip(model.rest, before, strict=True))
    for update in (model.slow_step, model.step):
        state |= update(SimpleNamespace(**state), SimpleNamespace(**parameters), grid.dt_ms)
    sheet.advance(1)
    after = (sheet.voltage[0], *sheet.others[0])
    for (variable, exact), old, found in zip(state.items(), before, after, strict=True):
        allowed = 2e-3 * np.abs(exact - old).max() + 3e-7 * np.abs(exact).max()
        assert np.abs(found - exact).max() <= allowed, variable

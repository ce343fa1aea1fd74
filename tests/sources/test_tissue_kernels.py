"""The compiled float32 kernels against plain float64 numpy."""

import os
import subprocess
import sys

import numpy as np
import pytest

from sources.tissue.compiler.rows import IS_X86
from sources.tissue.equations import Symbol, exp, log, sqrt, tabulate, x_over_expm1
from sources.tissue.grid import Grid
from sources.tissue.model import find_model, model_names
from sources.tissue.sheet import Sheet
from tests.sources.plain_tissue import default_grid, default_parameters, own_model, solve
from tests.support import ROOT

SHAPE = (13, 21)


def assert_matches_plain_solver(name, nine_point=False):
    model = find_model(name)
    parameters = default_parameters(model)
    grid = default_grid(model, SHAPE, nine_point=nine_point, multirate=False)
    muscle = np.ones(SHAPE, bool)
    muscle[:4, 12:14] = muscle[9, 15] = False
    sheet = Sheet(model, parameters, grid, obstacles=~muscle, probes=np.argwhere(muscle))
    sheet.voltage[:8, :8] = model.peak
    steps = max(400, round(16 / grid.dt_ms))
    expected = solve(model, parameters, grid, sheet.voltage, steps, muscle)[:, muscle]
    assert (expected[-1] > model.threshold).all()
    error = np.abs(sheet.advance(steps) - expected) / (model.peak - model.resting_voltage)
    assert error.max() < 0.01  # On an upstroke, where this is a shift of a few microseconds.
    assert error[-1].max() < 0.001


@pytest.mark.parametrize("name", model_names())
def test_a_wave_around_obstacles_matches_the_plain_solver(name):
    assert_matches_plain_solver(name)


def test_the_nine_point_stencil_matches_the_plain_solver():
    assert_matches_plain_solver("fenton-karma", nine_point=True)


@pytest.mark.parametrize("nine_point", [False, True])
@pytest.mark.parametrize("columns", [1, 16, 512, 1100])
def test_every_column_of_a_long_row_matches_the_plain_solver(columns, nine_point):
    """A row is worked in strips, and a stimulus may change the cells at its ends."""
    model = find_model("fenton-karma")
    parameters = default_parameters(model)
    grid = default_grid(model, (5, columns), nine_point=nine_point)
    sheet = Sheet(model, parameters, grid)
    sheet.voltage[:] = np.random.default_rng(3).uniform(0.3, 1, grid.shape)
    expected = solve(model, parameters, grid, sheet.voltage, 3)[-1]
    sheet.advance(3)
    assert np.abs(sheet.voltage - expected).max() < 1e-5


@pytest.mark.skipif(not IS_X86, reason="It names an x86 processor")
def test_kernels_work_without_avx():
    script = (
        "from sources.tissue.compiler.vectors import HAS_AVX512\n"
        "from tests.sources.test_tissue_kernels import *\n"
        "assert not HAS_AVX512\n"
        "for name in model_names(): assert_matches_plain_solver(name)"
    )
    oldest = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    subprocess.run([sys.executable, "-c", script], env=oldest, cwd=ROOT, check=True)


@pytest.mark.parametrize("name", model_names())
def test_threads_and_the_length_of_calls_change_no_bit(name):
    model = find_model(name)
    rng = np.random.default_rng(1)
    grid = default_grid(model, (171, 19), nine_point=name == "fenton-karma")
    obstacles = rng.random(grid.shape) < 0.05
    start = rng.uniform(model.resting_voltage, model.peak, grid.shape)
    outcomes = set()
    for threads, calls in ((1, [1] * 67), (1, [67]), (2, [67]), (3, [7, 60]), (4, [40, 27])):
        sheet = Sheet(
            model,
            default_parameters(model),
            grid,
            obstacles=obstacles,
            probes=[(row, 3) for row in range(171)],
            lead_field=start.astype(np.float32),
            threads=threads,
        )
        sheet.voltage[:] = start
        trace = np.concatenate([sheet.advance(steps) for steps in calls])
        assert np.isfinite(trace).all()
        assert sheet.leads[-1] == pytest.approx((start * sheet.voltage).sum(), rel=1e-4)
        outcomes.add((trace.tobytes(), sheet.others.tobytes(), sheet.leads[-1]))
    assert len(outcomes) == 1


@pytest.mark.skipif(not IS_X86, reason="It names an x86 processor")
def test_the_avx512_kernel_compiles_on_any_x86_processor(tmp_path):
    script = (
        "from tests.benchmarks.bench_kernels import routine_loops\n"
        "(fast,), (slow,) = routine_loops('lr1-spiral')\n"
        "assert any(line.startswith('vperm') and 'zmm' in line for line in fast + slow)"
    )
    target = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx512f"}
    environment = {**os.environ, **target, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, check=True)


@pytest.mark.parametrize("steps", [1, 8, 25, 40])
def test_many_samples_in_one_call_are_those_of_a_call_each(steps):
    model = find_model("fenton-karma")
    grid = default_grid(model, (300, 200), nine_point=True)
    start = np.random.default_rng(4).random(grid.shape, np.float32)
    measured = {"probes": [(0, 0), (42, 7), (299, 199)], "lead_field": start}
    apart, together = (
        Sheet(model, default_parameters(model), grid, threads=n, **measured) for n in (1, 3)
    )
    apart.voltage[:] = together.voltage[:] = start
    traces, leads = zip(*((apart.advance(steps), *apart.leads) for _ in range(30)), strict=True)
    assert np.array_equal(together.advance(steps, 30), np.concatenate(traces))
    assert together.leads == list(leads)
    assert np.array_equal(together.others, apart.others)


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_that_overlap_in_time_follow_a_changing_parameter(threads):
    model = find_model("fenton-karma")
    grid = default_grid(model, (215, 1024), nine_point=True)
    start = np.random.default_rng(2).random(grid.shape) * (np.arange(1024) % 64 < 16)
    outcomes = set()
    for count in (1, threads):
        sheet = Sheet(model, default_parameters(model), grid, threads=count)
        sheet.voltage[:] = start
        for tau_d in np.linspace(0.3, 0.4, 10):
            sheet.set_parameters(default_parameters(model) | {"tau_d": tau_d})
            sheet.advance(70)
        assert np.ptp(sheet.voltage) > 0.01
        outcomes.add(sheet.voltage.tobytes())
    assert len(outcomes) == 1


def test_no_charge_leaves_by_the_edges_or_enters_an_obstacle():
    passive = own_model(lambda s, p, dt: {"v": s.v})
    obstacles = np.zeros(SHAPE, bool)
    obstacles[3:9, 8:11] = True
    sheet = Sheet(passive, {}, default_grid(passive, SHAPE, nine_point=True), obstacles=obstacles)
    sheet.voltage[:2, :5] = 1
    sheet.advance(5000)
    assert sheet.voltage[~obstacles] == pytest.approx(10 / (~obstacles).sum(), rel=1e-3)
    assert np.abs(sheet.voltage[obstacles]).max() < 1e-5


def test_vector_functions_and_tables_are_accurate():
    def functions(s, p, dt):
        return {
            "v": s.v,
            "a": exp(s.x),
            "b": log(s.x * s.x + 1e-6),
            "c": sqrt(s.x * s.x),
            "d": x_over_expm1(s.x),
            "e": 1 / (1 + exp(tabulate(s.x, -20, 20) / 2)),
        }

    model = own_model(functions, **dict.fromkeys("xabcde", 0.0))
    sheet = Sheet(model, {}, default_grid(model, (1, 4001)))
    sheet.others[0, 0] = np.linspace(-20, 20, 4001)
    sheet.advance(1)
    x, a, b, c, d, e = sheet.others[0].astype(float)
    assert a == pytest.approx(np.exp(x), rel=1e-5)
    assert b == pytest.approx(np.log(x * x + 1e-6), abs=2e-6)
    assert c == pytest.approx(np.abs(x), rel=1e-6)
    assert d == pytest.approx(np.divide(x, np.expm1(x), out=np.ones(4001), where=x != 0), rel=1e-4)
    assert e == pytest.approx(1 / (1 + np.exp(x / 2)), abs=2e-5)


@pytest.mark.parametrize("nine_point", [False, True])
def test_the_stability_limit_is_where_the_stencil_starts_to_grow(nine_point):
    passive = own_model(lambda s, p, dt: {"v": s.v})
    settings = {"shape": (48, 48), "dx_cm": 0.1, "diffusion": 0.02, "nine_point": nine_point}
    limit = Grid(dt_ms=1, **settings).longest_dt_ms
    for factor in (0.98, 1.02):
        sheet = Sheet(passive, {}, Grid(dt_ms=factor * limit, **settings))
        sheet.voltage[20, 20] = 1
        sheet.advance(500)
        assert (np.abs(sheet.voltage).max() > 1) == (factor > 1)


def test_a_python_branch_on_a_cell_is_refused():
    with pytest.raises(TypeError, match="where"):
        bool(Symbol("load", 0) < 1)

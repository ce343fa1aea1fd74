"""What the package imports, when kernels are loaded, and the helpers that kernels share."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit

from detectors.ordering import quantile, sort_columns


def printed_by(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).split()


def test_the_interface_needs_no_numpy_beyond_that_of_the_event_types():
    found = printed_by("""
import sys, sources.events
sys.modules["numpy"] = sys.modules["numba"] = None  # Importing either now fails.
import detectors, detectors.base, detectors.outputs, detectors.registry
print(detectors.Detector.name)
""")
    assert found == ["detector"]


def test_every_built_in_detector_is_found_without_a_slow_import():
    assert not printed_by("""
import sys
from detectors.registry import DEFAULT, OPTIONAL, find_detectors
for name in DEFAULT | OPTIONAL:
    find_detectors(name)
print(*{"numba", "scipy", "river"} & set(sys.modules))
""")


def test_no_kernel_is_loaded_after_a_streams_first_second():
    loaded = printed_by("""
import sys
from numba.core.dispatcher import Dispatcher
from detectors.registry import DEFAULT, find_detectors
from monitor.engine import Engine
from sources import open_source
from sources.streams import stop_at

events = list(stop_at(open_source("arrhythmias").events(), 400))
engine, load = Engine([(find_detectors(name)[0], {}) for name in DEFAULT]), Dispatcher.compile
Dispatcher.compile = lambda kernel, types: print(engine.now) or load(kernel, types)
for event in events:
    engine.process(event)
assert len(engine.detectors) == len(DEFAULT) and "river" not in sys.modules
""")
    assert max(map(float, loaded)) <= 1


@njit
def compiled_quantile(values, share):
    return quantile(values, share)


@njit
def compiled_sort(table):
    sort_columns(table)


@settings(deadline=None)
@given(st.lists(st.integers(-5, 5) | st.floats(-9, 9), min_size=1), st.floats(0, 1))
def test_a_quantile_is_numpys(values, share):
    expected = np.quantile(values, share)
    assert compiled_quantile(np.array(values, float), share) == pytest.approx(expected, abs=1e-9)


def test_columns_of_any_length_are_sorted():
    for size in range(70):
        table = np.random.default_rng(size).integers(0, 30, (size, 200)).astype(float)
        expected = np.sort(table, axis=0)
        compiled_sort(table)
        assert np.array_equal(table, expected)

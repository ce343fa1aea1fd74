"""The vectors that sensing's kernels are written with, and the cache that holds the kernels."""

import subprocess
import sys

import numpy as np
import pytest
from numba import njit

from sources.sensing.vectors import (
    first_true,
    largest,
    load,
    load_around,
    multiply_add,
    smallest,
    sqrt,
    store,
    total,
    where,
    widen,
)


def test_vectors_compute_as_numpy_does():
    @njit
    def compute(values, out):
        a, b = load(values, 1, 24), load(values, 30, 24)
        store(out[0], 0, multiply_add(a, 3, b) / 2 - a * b)
        store(out[1], 0, widen(sqrt(abs(a))) + 1)
        store(out[2], 0, where((a < b) & (a >= -1), max(a, 0), min(b, 0.5)))
        return smallest(a), largest(a), total(a), first_true(a == largest(a)), first_true(a > 99)

    values = np.random.default_rng(1).normal(size=60).astype(np.float32)
    out, a, b = np.zeros((3, 25), np.float32), values[1:25], values[30:54]
    assert compute(values, out) == pytest.approx((a.min(), a.max(), a.sum(), a.argmax(), 24), 1e-5)
    chosen = np.where((a < b) & (a >= -1), np.maximum(a, 0), np.minimum(b, 0.5))
    expected = np.array([(3 * a + b) / 2 - a * b, np.sqrt(abs(a)) + 1, chosen])
    assert out == pytest.approx(np.pad(expected, ((0, 0), (0, 1))), abs=1e-6)


def test_a_load_from_a_ring_wraps_around():
    @njit
    def read(state, first, out):
        store(out, 0, load_around(state[0].ring, first, 16))

    state, out = np.array([(np.arange(32), -1)], [("ring", "f8", 32), ("next", "f8")]), np.zeros(16)
    for first in range(-40, 70):
        read(state, first, out)
        assert out.tolist() == [(first + i) % 32 for i in range(16)]


def test_a_cached_kernel_follows_a_change_to_its_helper(tmp_path):
    start = "from sources.sensing.compiled import helper, kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{start}from inner import number\n"
        "@kernel\ndef run():\n    return number()\n"
        "print(run(), len(run.stats.cache_hits))\n"
    )

    def run(number):
        (tmp_path / "inner.py").write_text(f"{start}@helper\ndef number():\n    return {number}\n")
        return subprocess.check_output([sys.executable, tmp_path / "outer.py"], text=True).split()

    assert [run(1), run(1), run(22)] == [["1", "0"], ["1", "1"], ["22", "0"]]

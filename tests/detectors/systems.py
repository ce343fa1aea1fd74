"""Series whose dynamics are known, for tests and benchmarks."""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

TRANSIENT = 500
# κ, σ and β of Melkonian and Barin's waves.
TABLE_1 = {
    "P": (4.13, 21.1, 52.4),
    "Q": (-3.45, 6.93, 15.1),
    "R": (9.73, 5.02, 11.4),
    "S": (-4.01, 5.5, 10.8),
    "T": (5.5, 24, 70.1),
}


def logistic(count, r=4.0, x=0.3141):
    values = []
    for _ in range(count + TRANSIENT):
        values.append(x := r * x * (1 - x))
    return np.array(values[TRANSIENT:])


def henon(count, x=0.1):
    values, y = [], 0.1
    for _ in range(count + TRANSIENT):
        x, y = 1 - 1.4 * x * x + y, 0.3 * x
        values.append(x)
    return np.array(values[TRANSIENT:])


def lorenz(count, step=0.05, x=1.0):
    from scipy.integrate import odeint

    def slopes(state, _):
        x, y, z = state
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    times = np.concatenate(([0], 20 + step * np.arange(count)))
    return odeint(slopes, (x, 1, 20), times, mxstep=100_000)[1:, 0]


def white_noise(count, seed=1):
    return np.random.default_rng(seed).standard_normal(count)


def correlated_noise(count, memory=0.8, seed=1):
    return lfilter([1], [1, -memory], white_noise(count, seed))


def noisy_sine(count, period=12.3, noise=0.5, seed=1):
    """The noise is a share of the sine's standard deviation."""
    return np.sin(2 * np.pi * np.arange(count) / period) + noise * white_noise(count, seed) / 2**0.5


def extended_memory(count, nu, mean_wait=5.0, seed=1):
    """RR intervals that change strip at waits drawn from Eq. 1 of Allegrini et al."""
    draws = np.random.default_rng(seed).random(int(3 * count / mean_wait))
    events = np.cumsum(mean_wait * (nu - 2) * ((1 - draws) ** (-1 / (nu - 1)) - 1))
    marked = np.zeros(count, int)
    marked[events[events < count].astype(int)] = 1
    return 0.795 + 0.03 * (marked.cumsum() % 2)


def paper_wave(times_ms, kappa, sigma, beta):
    """κψ(t), from SciPy's normal density."""
    both = norm.pdf(times_ms, beta, sigma) - norm.pdf(times_ms, -beta, sigma)
    return kappa * both * (times_ms > 0)


def table_1_beat(rate_hz):
    """The paper's five waves, each starting about where the one before has ended."""
    times_ms = np.arange(-320, 600, 1000 / rate_hz)
    onsets_ms = (-230, -51, -11.4, 18, 180)
    waves = zip(onsets_ms, TABLE_1.values(), strict=True)
    return times_ms, sum(paper_wave(times_ms - onset, *wave) for onset, wave in waves)


def _fox(apd, cycle_ms):
    """The Fox map of Bury et al. (2023), without memory: APD from the rest before it, in ms."""
    return 88 + 122 / (1 + math.exp(-(cycle_ms - apd - 40) / 28))


# Each map, a parameter at which it is stable, and the one at which its period doubles.
RAMPED_MAPS = {
    "logistic": (lambda x, r: r * x * (1 - x), 2.0, 3.0),
    "Ricker": (lambda x, r: x * math.exp(r * (1 - x)), 1.0, 2.0),
    "Fox": (_fox, 300.0, 222.96),
}


def ramped_map(name, seed, doubles):
    """Noisy intervals near 1 s, and the beat at which the period doubles; None for a control."""
    (step, stable, critical), rng = RAMPED_MAPS[name], np.random.default_rng(seed)
    run_up, noise = int(rng.integers(150, 450)), rng.uniform(0.004, 0.015)
    progress = np.arange(run_up + 60) / run_up if doubles else np.full(run_up, rng.uniform(0, 0.5))
    parameters = stable + (critical - stable) * progress
    x, series = 150.0 if name == "Fox" else 0.6, []
    for parameter in [parameters[0]] * 30 + parameters.tolist():
        x = step(x, parameter) * (1 + noise * rng.normal())
        series.append(x)
    return np.array(series[30:]) / series[29], run_up if doubles else None

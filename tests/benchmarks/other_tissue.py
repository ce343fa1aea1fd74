"""Voltage films from models that the product does not have, solved plainly, and from its own."""

import numpy as np
from numba import njit
from scipy.ndimage import zoom

from sources.scenario import find_scenario, load_scenario
from sources.tissue.plan import make_plan
from sources.tissue.simulation import Simulation

RATE_HZ = 500


@njit(inline="always")
def _rates(model, u, v):
    if model == 0:  # Aliev and Panfilov 1996
        rate = 0.002 + 0.2 * v / (u + 0.3)
        return -8 * u * (u - 0.15) * (u - 1) - u * v, rate * (-v - 8 * u * (u - 1.15))
    if model == 1:  # Barkley 1991
        return u * (1 - u) * (u - (v + 0.05) / 0.8) / 0.02, u - v
    if model == 2:  # Mitchell and Schaeffer 2003, with v for 1 − h
        return (1 - v) * u * u * (1 - u) / 0.3 - u / 6, -v / 120 if u < 0.13 else (1 - v) / 80
    if model == 4:  # Karma 1994, with u for E/4 and a steep restitution
        drive = (1.5415 - v**4) * (1 - np.tanh(4 * u - 3)) * 2 * u * u
        return (drive - u) / 2.5, ((u > 0.25) / (1 - np.exp(-1.2)) - v) / 250
    # Bär and Eiswirth 1993, which breaks up
    delayed = 0.0 if u < 1 / 3 else 1.0 if u > 1 else 1 - 6.75 * u * (u - 1) ** 2
    return u * (1 - u) * (u - (v + 0.07) / 0.84) / 0.08, delayed - v


@njit(fastmath=True)
def _advance(model, u, v, coupling, dt, steps):
    size, new = len(u), np.empty_like(u)
    for _ in range(steps):
        for y in range(size):
            for x in range(size):
                around = u[max(y - 1, 0), x] + u[min(y + 1, size - 1), x]
                around += u[y, max(x - 1, 0)] + u[y, min(x + 1, size - 1)]
                du, dv = _rates(model, u[y, x], v[y, x])
                new[y, x] = max(u[y, x] + dt * (du + coupling * (around - 4 * u[y, x])), 1e-9)
                v[y, x] += dt * dv
        u[:] = new


# The model's number, D/dx², the step, the steps in a frame, and v behind the broken wave.
MODELS = {
    "aliev-panfilov": (0, 2.0, 0.05, 6, 2.0),
    "barkley": (1, 8.0, 0.005, 9, 0.5),
    "mitchell-schaeffer": (2, 0.25, 0.2, 10, 0.9),
    "baer-eiswirth": (3, 3.0, 0.02, 3, 0.5),
    "karma": (4, 0.2, 0.25, 8, 1.1),
}


def other_model(name, seconds, pixels=100):
    model, coupling, dt, steps, refractory = MODELS[name]
    u, v = np.zeros((2, 2 * pixels, 2 * pixels))
    u[:pixels], v[:, :pixels] = 1.0, refractory
    _advance(model, u, v, coupling, dt, steps * 3 * RATE_HZ)
    frames = np.empty((seconds * RATE_HZ, pixels, pixels), np.float32)
    for frame in frames:
        frame[:] = u.reshape(pixels, 2, pixels, 2).mean(axis=(1, 3))
        _advance(model, u, v, coupling, dt, steps)
    return frames


def own_model(name, overrides, pixels=100):
    plan = make_plan(load_scenario(find_scenario(name)), overrides)
    rest, peak, frames = plan.model.resting_voltage, plan.model.peak, []

    def keep(voltage):
        frames.append((zoom(voltage, pixels / len(voltage), order=1) - rest) / (peak - rest))

    for _ in Simulation(plan).events(keep):
        pass
    return np.array(frames)

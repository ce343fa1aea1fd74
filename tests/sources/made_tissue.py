"""Films and electrograms drawn from formulas, so that every activation is known."""

import numpy as np
from scipy.special import expit

from sources import Beat, SourceOptions, open_source


def potential(since_s, apd_s, rise_s=0.002):
    """From 0 to 1. It is half way up at `since_s` = 0, and 80% of the way back at `apd_s`."""
    fall_s = apd_s / 14
    return expit(since_s / rise_s) * expit((apd_s - np.log(4) * fall_s - since_s) / fall_s)


def spiral_delays(shape, cycle_s):
    """When each pixel of an Archimedean spiral about the middle is first activated."""
    y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
    return (np.arctan2(y, x) / (2 * np.pi) + np.hypot(x, y) / max(shape)) % 1 * cycle_s


def plane_delays(shape, crossing_s=0.03, first_s=0.1):
    return first_s + np.indices(shape)[1] * crossing_s / shape[1]


def periodic(delays_s, cycle_s, apd_s, seconds, rate_hz, rise_s=0.002):
    """The voltage, as frames × rows × columns."""
    times = np.arange(round(seconds * rate_hz), dtype=np.float32)[:, None, None] / rate_hz
    lead_s = min(10 * rise_s, (cycle_s - apd_s) / 2)
    since_s = (times - delays_s.astype(np.float32) + lead_s) % cycle_s - lead_s
    return potential(since_s, apd_s, rise_s).astype(np.float32)


def disc(shape, radius=0.47):
    y, x = (np.indices(shape) + 0.5) / np.array(shape)[:, None, None] - 0.5
    return np.hypot(x, y) <= radius


def filmed(voltage, rate_hz, depth=-0.03, noise=0.005, bleaching_s=60.0, tissue=None, seed=0):
    """Counts of a camera with a lamp at one side. `noise` is a share of the middle's light."""
    shape, random = voltage.shape[1:], np.random.default_rng(seed)
    y, x = np.indices(shape) / np.array(shape)[:, None, None]
    lamp = 0.35 + 1.3 * np.exp(-((x - 0.2) ** 2 + (y - 0.4) ** 2) / 0.3)
    light = 2000 * lamp * (disc(shape) if tissue is None else tissue)
    film = np.empty(voltage.shape, np.uint16)
    for at, frame in enumerate(voltage):
        dye = np.exp(-at / rate_hz / bleaching_s * (0.7 + 0.3 * lamp))
        grain = 2000 * noise * random.standard_normal(shape, np.float32)
        film[at] = np.rint(200 + light * dye * (1 + depth * frame) + grain).clip(0)
    return film


def unipolar(activations_s, ari_s, seconds, rate_hz=1000, width_s=0.004):
    """Electrodes × samples: an RS that is steepest at each activation, and a T wave that rises
    most steeply `ari_s` later. `activations_s` has a row for each electrode."""
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    signals, t_wave_s = np.zeros((len(activations_s), len(times))), ari_s / 10
    for signal, own in zip(signals, activations_s, strict=True):
        for t in own:
            near = slice(*np.searchsorted(times, [t - 8 * width_s, t + 2 * ari_s]))
            phase, late = (times[near] - t) / width_s, (times[near] - t - ari_s) / t_wave_s
            signal[near] += -8 * phase * np.exp(-(phase**2) / 2) + np.exp(-((late - 1) ** 2) / 2)
    return signals


def paced(electrodes, cycle_s, seconds, first_s=0.12, crossing_s=0.05):
    """The activations of a wave that crosses the electrodes in order, again and again."""
    starts = np.arange(first_s, seconds - crossing_s - 0.02, cycle_s)
    return starts + np.linspace(0, crossing_s, electrodes)[:, None]


def play(path, start_s=0.0, **options):
    """A file's description, its events, and what the user is told."""
    told = []
    info, *events = open_source(str(path), SourceOptions(**options), told.append).events(start_s)
    return info, events, "\n".join(told)


def beats_by_site(events):
    sites = {}
    for event in events:
        if type(event) is Beat:
            sites.setdefault(event.site, []).append(event)
    return sites


def pixel_of(position, shape):
    return int(position[1] * shape[0]), int(position[0] * shape[1])

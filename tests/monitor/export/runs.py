"""Runs made by formula, for the tests of `export`."""

import csv

import numpy as np

from sources.events import Beat, Samples, StreamInfo, Tick


def waves(t):
    """Two leads of ECG in mV and a pressure in mmHg."""
    return np.array([np.sin(7 * t), 0.3 * np.cos(3 * t), 90 + 30 * np.sin(5 * t)], np.float32)


def ecg_run(*extra, seconds=20, rate_hz=250.0, leads=waves, lost=(), **described):
    """A beat at 0.4 s past each second. The seconds in `lost` have no samples and no beat."""
    usual = {"unit": "mV", "leads": ("II", "V5", "ABP"), "pulse_leads": (2,)}
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    values, items = leads(t), list(extra)
    for second in (each for each in range(seconds) if each not in lost):
        part = (second <= t) & (t < second + 1)
        interval = 1.0 if second and second - 1 not in lost else None
        items += [
            Samples.of(t[part][0], rate_hz, *values[:, part]),
            Beat(second + 0.4, interval, label="normal" if second % 5 else "ventricular"),
            Tick(second + 1.0),
        ]
    info = StreamInfo(0.0, "ecg", rate_hz=rate_hz, **usual | described)
    return [info, *sorted(items, key=lambda item: item.t)]


def beat_run(first, last, **described):
    """A beat at each whole second."""
    beats = (Beat(float(t), 1.0 if t > first else None) for t in range(first, last + 1))
    return [StreamInfo(float(first), **described), *beats]


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def times(path):
    return [float(row["t"]) for row in rows(path)]

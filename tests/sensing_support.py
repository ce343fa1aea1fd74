"""Synthetic patients, and running them through sensing and the rhythm alarms.

The synthetic source shares no code with the strips that the networks were fitted to.
"""

import functools

import numpy as np

from detectors import Alert
from detectors.rhythm.alarms import Rhythm
from detectors.rhythm.heart_rate import HeartRate
from monitor.engine import Engine
from sources.base import SourceOptions
from sources.events import Annotation, Samples, StreamInfo
from sources.registry import open_source
from sources.sensing import sense

RATE_HZ = 250


@functools.cache
def _patient(settings):
    source = open_source("sinus", SourceOptions(parameters=dict(settings)))
    events = list(source.unsensed())
    signal = np.concatenate([e.values for e in events if isinstance(e, Samples)])
    beats = [e for e in events if isinstance(e, Annotation) and e.symbol != "+"]
    return signal, np.array([b.t for b in beats]), np.array([b.symbol for b in beats])


def patient(duration_s=30, **settings):
    """The samples of a synthetic ECG, and the true time and symbol of each beat."""
    signal, times, symbols = _patient(tuple({"duration_s": duration_s, **settings}.items()))
    return signal.copy(), times, symbols


def episode(middle, before_s=20, after_s=20):
    """Sinus rhythm, then other samples, then sinus rhythm again."""
    return np.concatenate((patient(before_s)[0], middle, patient(after_s, seed=2)[0]))


def sensed(signal, rate_hz=RATE_HZ, others=()):
    info = StreamInfo(0.0, "ecg", rate_hz=rate_hz)
    return list(sense([info, *others, Samples.of(0, rate_hz, signal)]))


def sensed_together(*leads, pulse=None, chunk=None, **info):
    """Several ECG leads in mV, and perhaps an arterial pressure, in chunks of so many samples."""
    names = ("ECG",) * len(leads)
    if pulse is not None:
        info["pulse_leads"], names, leads = (len(leads),), (*names, "ABP"), (*leads, pulse)
    size = chunk or len(leads[0])
    chunks = [
        Samples.of(at / RATE_HZ, RATE_HZ, *(lead[at : at + size] for lead in leads))
        for at in range(0, len(leads[0]), size)
    ]
    stream = StreamInfo(0.0, "ecg", rate_hz=RATE_HZ, unit="mV", leads=names, **info)
    return list(sense([stream, *chunks]))


def hiss(seconds, mv, seed=0):
    return np.random.default_rng(seed).normal(0, mv, round(seconds * RATE_HZ))


def only(kind, items):
    return [item for item in items if isinstance(item, kind)]


def watch(events, *further, **settings):
    """The readings and alerts that the heart rate and the rhythm alarms give."""
    engine = Engine([(HeartRate, {}), (Rhythm, settings), *((kind, {}) for kind in further)])
    return [output for event in events for output in engine.process(event)]


def alarms(events, *further, **settings):
    """For each kind of alert, when it was raised and cleared, in turn."""
    times = {}
    for alert in only(Alert, watch(events, *further, **settings)):
        times.setdefault(alert.kind, []).append(alert.t)
    return times

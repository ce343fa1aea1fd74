"""The task that a worker runs: one realisation in, the papers' quantities out."""

from __future__ import annotations

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping

from detectors.outputs import Alert, Reading
from monitor.engine import drive
from monitor.plan import StreamPlan
from sources.base import SourceError
from sources.events import Beat, Event, Frame, StreamInfo

Quantities = dict[str, int | float | None]
"""By name. None is undefined."""


def measure_run(plan: StreamPlan, transient_s: float) -> Quantities:
    items = drive(plan.open(), plan.detectors.chain(), plan.start_s, plan.duration_s)
    return measure(items, transient_s)


def measure(items: Iterable[Event | Reading | Alert], transient_s: float) -> Quantities:
    info = StreamInfo(0.0)
    beats: dict[int, list[Beat]] = defaultdict(list)
    readings: dict[str, list[float | None]] = defaultdict(list)
    alerts: dict[str, list[float]] = defaultdict(list, transition=[])
    tips: list[int] = []
    for item in items:
        if type(item) is StreamInfo:
            info = item
        elif type(item) is Alert:
            if item.kind == "detector_failed":
                raise SourceError(item.reason)
            if item.state == "raised":
                alerts[item.kind].append(item.t)
            elif item.t < transient_s:
                # One that outlasts the transient counts.
                alerts[item.kind].pop()
        elif item.t < transient_s:
            continue
        elif type(item) is Beat:
            beats[item.site].append(item)
        elif type(item) is Reading:
            readings[item.name].append(item.value)
        elif type(item) is Frame:
            tips.append(len(item.tips))

    found = _of_beats(beats, info)
    if tips:
        found |= {"tips_mean": statistics.fmean(tips), "tips_max": max(tips), "tips_last": tips[-1]}
    for name, values in readings.items():
        known = [value for value in values if value is not None]
        found[f"live.{name}.last"] = values[-1]
        found[f"live.{name}.median"] = statistics.median(known) if known else None
        found[f"live.{name}.mean"] = statistics.fmean(known) if known else None
    for kind, times in alerts.items():
        found[f"alerts.{kind}.count"] = len(times)
        found[f"alerts.{kind}.first_s"] = min(times, default=None)
    return {name: v if v is not None and math.isfinite(v) else None for name, v in found.items()}


def _of_beats(beats: Mapping[int, list[Beat]], info: StreamInfo) -> Quantities:
    from detectors.indicators.benford import benford_fit
    from detectors.indicators.lyapunov import spatial_lyapunov, temporal_lyapunov
    from detectors.indicators.skewness import interval_moments

    sites = [beats[site] for site in sorted(beats)] or [[]]
    # A site's first interval began in the transient.
    intervals = [[beat.interval or math.nan for beat in site[1:]] for site in sites]
    moments, fit = interval_moments(intervals), benford_fit(intervals, info.resolution_s)
    if info.sites > 1:
        exponent = spatial_lyapunov([[beat.apd or math.nan for beat in site] for site in sites])
    else:
        exponent = temporal_lyapunov(intervals[0])
    return {
        "active_sites": len(beats),
        "intervals": sum(not math.isnan(each) for site in intervals for each in site),
        "last_beat_s": max((site[-1].t for site in beats.values()), default=None),
        "mean_interval_s": moments.mean,
        "sd_interval_s": moments.sd,
        "skewness": moments.skewness,
        "skew_ratio": moments.skew_ratio,
        "digit_mean": fit.digit_mean,
        "digit_sd": fit.digit_sd,
        "digit_skewness": fit.digit_skewness,
        "benford_ks": fit.ks,
        "benford_chi2": fit.chi2,
        "lyapunov": exponent.value,
        "lyapunov_pairs": exponent.pairs,
    }

"""The figure of what each setting gains and what it costs."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from detectors.base import SettingError
from monitor.display.figures import literal, new_figure
from monitor.evaluation.report import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Estimate = dict[str, float | None]
Point = tuple[str, str, Estimate, Estimate]
"""A detector, its setting, a cost and a gain."""

_GAINS = {
    "found_percent": "Ventricular episodes found, %",
    "median_delay_s": "Median delay from onset, s",
    "median_lead_s": "Median lead on the ICD's own detection, s",
}
# For the detectors that are not about ventricular episodes: each axis's place in a gross row.
_TRANSITION_COST = ("alerts", "transition", "per_day"), "transition alerts a day"
_Axis = tuple[tuple[str, ...], str]
_OWN_AXES: dict[str, list[tuple[_Axis, _Axis]]] = {
    "af": [
        (
            (("af", "duration_sp"), "AF duration specificity, %"),
            (("af", "duration_se"), "AF duration sensitivity, %"),
        )
    ],
    "transition": [
        (_TRANSITION_COST, (("transition_episodes", "in_tail_percent"), "Episodes flagged, %")),
        (_TRANSITION_COST, (("transition_af", "found_percent"), "AF onsets flagged, %")),
    ],
}


def draw_tradeoff(report: Report, varied: str | None, path: Path) -> None:
    panels = _own_panels(report, varied) if varied in _OWN_AXES else _comparison_panels(report)
    panels = {
        labels: known
        for labels, points in panels.items()
        if (known := [p for p in points if None not in (p[2]["value"], p[3]["value"])])
    }
    if not panels:
        raise SettingError(f"{path} is not drawn: it needs records with labelled episodes")
    detectors = list(dict.fromkeys(p[0] for points in panels.values() for p in points))
    figure = new_figure(5.0 * len(panels), 4.2)
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, ((cost, gain), points) in zip(row, panels.items(), strict=True):
        _draw(axes, points, detectors)
        axes.set(xlabel=cost, ylabel=gain)
    key = report["gross"][-1]["setting"].partition("=")[0]
    figure.suptitle(literal(f"The trade-off in {key}" if key else "Detectors side by side"))
    figure.savefig(path)


def _comparison_panels(report: Report) -> dict[tuple[str, str], list[Point]]:
    rows = _of_every_record(report["comparison"])
    return {
        ("Inappropriate detections a day", label): [
            (row["detector"], row["setting"], row["inappropriate_per_day"], row[key])
            for row in rows
        ]
        for key, label in _GAINS.items()
    }


def _own_panels(report: Report, varied: str) -> dict[tuple[str, str], list[Point]]:
    def at(row: Any, place: tuple[str, ...]) -> Estimate:
        for key in place:
            row = row and row.get(key)
        return {"value": row, "low": None, "high": None}

    rows = _of_every_record(report["gross"])
    return {
        (cost_label, gain_label): [(varied, r["setting"], at(r, cost), at(r, gain)) for r in rows]
        for (cost, cost_label), (gain, gain_label) in _OWN_AXES[varied]
    }


def _of_every_record(rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [row for row in rows if row["group"] == rows[-1]["group"]]


def _draw(axes: Axes, points: list[Point], detectors: list[str]) -> None:
    faint = []
    for index, detector in enumerate(detectors):
        if not (own := [point for point in points if point[0] == detector]):
            continue
        xs: Any = [point[2]["value"] for point in own]
        ys: Any = [point[3]["value"] for point in own]
        axes.plot(xs, ys, "o-", color=f"C{index}", label=literal(detector))
        labels: dict[tuple[float, float], list[str]] = {}
        for (_, setting, cost, gain), x, y in zip(own, xs, ys, strict=True):
            labels.setdefault((x, y), []).append(setting.partition("=")[2])
            if cost["low"] is not None and gain["low"] is not None:
                bars: Any = [cost["low"], cost["high"]], [y, y], [x, x], [gain["low"], gain["high"]]
                faint.append((bars, f"C{index}"))
        for place, values in labels.items():
            text = values[0] if len(values) == 1 else f"{values[0]}…{values[-1]}"
            axes.annotate(literal(text), place, (4, 4), textcoords="offset points", fontsize=8)
    # The points set the limits, since one wide interval would squeeze them together.
    axes.margins(0.15)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for bars, colour in faint:
        axes.plot(*bars, color=colour, alpha=0.2, linewidth=1)
    axes.legend()
    axes.grid(alpha=0.2)

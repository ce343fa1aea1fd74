"""The task that a worker runs: one record in, its scores out."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from detectors.base import chosen_settings
from detectors.registry import DEFAULT
from monitor.collector.observation import Observation, collect
from monitor.collector.spans import Spans
from monitor.engine import Item
from monitor.evaluation.beats import score_beats
from monitor.evaluation.export import annotation_file
from monitor.evaluation.reference import build_reference
from monitor.evaluation.regimes import RegimeScorer, true_regimes
from monitor.evaluation.scoring import BEDSIDE, Detections, Scorer, score_expectations
from monitor.evaluation.tally import Tally
from monitor.evaluation.variants import Variants
from monitor.plan import StreamPlan
from sources.base import SourceError
from sources.registry import identify

LEARNING_S = 300.0


class Instructions(Struct, frozen=True, kw_only=True):
    learning_s: float | None = None
    """None for EC57's five minutes on records, and no time on scenarios."""
    export: bool = False
    varied: str | None = None
    """The detector to try with each of these changes to its settings. The plan has the first."""
    variants: tuple[dict[str, Any], ...] = ()


class Score(Struct, frozen=True, kw_only=True):
    """One record with one setting."""

    time: Tally
    sections: dict[str, Tally]
    alarms: dict[str, Tally]
    detections: dict[str, Detections]
    warnings: list[str]


class Result(Struct, frozen=True):
    scores: list[Score]
    """One for each variant."""
    annotations: bytes = b""


def observe(plan: StreamPlan, items: Iterable[Item]) -> Observation:
    seen, *later_parts = collect(plan, items)
    if later_parts:
        raise SourceError(f"{plan.spec} restarts part-way, so it cannot be scored")
    if not seen.whole:
        raise SourceError(f"{plan.spec} has no data from {seen.info.t:g} s on")
    return seen


def evaluate_record(plan: StreamPlan, instructions: Instructions) -> Result:
    chain = plan.detectors.chain()
    if name := instructions.varied:
        kind, settings = next(link for link in chain if link[0].name == name)
        variants = [
            chosen_settings(kind, {**settings, **changes}) for changes in instructions.variants
        ]
        run = Variants(plan, name, variants)
        seen = observe(plan, run.drive())
        outcomes = list(run.outcomes(seen))
    else:
        seen = observe(plan, plan.drive(chain))
        outcomes = [(seen.alerts, seen.regimes)]

    is_scenario = identify(plan.spec).is_scenario
    learning_s = instructions.learning_s
    if learning_s is None:
        learning_s = 0.0 if is_scenario else LEARNING_S
    after_learning = Spans([(seen.info.t + learning_s, math.inf)]) & seen.whole
    # An ICD log's name says how the log ends, which a run that is cut short never reaches.
    is_cut = plan.duration_s is not None and seen.info.end_s == plan.start_s + plan.duration_s
    reference = build_reference(seen, "" if is_cut else plan.spec)
    beats = score_beats(seen, reference, after_learning)
    # A culture's label counts intervals from the start of its file.
    truth = true_regimes(seen, "" if plan.start_s else plan.spec)
    notes = []
    if truth and seen.info.is_patient:
        notes.append("scored as a patient; for a culture, give --profile culture")
    elif not (reference.labelled or is_scenario or truth):
        notes.append("no reference annotations, so its alerts are counted but not judged")
    elif len(reference.beat_times) and not after_learning:
        notes.append(f"no beats are scored in the first {learning_s:g} s; try --learning 0")

    scorer = Scorer(seen, reference, after_learning)
    regime_scorer = RegimeScorer(seen, truth)
    compared = [BEDSIDE, *(kind.name for kind, _ in chain if kind.name not in DEFAULT)]
    scores = []
    for alerts, regimes in outcomes:
        sections = beats | scorer.episodes(alerts) | scorer.transitions(alerts)
        sections |= regime_scorer.score(regimes, alerts)
        if is_scenario or plan.expect:
            sections["expect"] = score_expectations(alerts, plan.expect, seen.whole)
        score = Score(
            time=scorer.time(),
            sections=sections,
            alarms=scorer.alarms(alerts),
            detections={name: scorer.detections(alerts, name) for name in compared},
            warnings=notes + [alert.reason for alert in alerts if alert.kind == "detector_failed"],
        )
        scores.append(score)
    return Result(scores, annotation_file(seen) if instructions.export else b"")

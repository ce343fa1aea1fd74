"""The `evaluate` command."""

from __future__ import annotations

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from detectors.base import SettingError
from monitor.cli import batch
from monitor.cli import options as opt
from sources.base import SourceError, SourceOptions

if TYPE_CHECKING:
    from monitor.evaluation.study import Study


def evaluate(
    paths: Annotated[
        list[str], Argument(metavar="PATH...", help="Records, folders of them, or scenarios.")
    ],
    json: opt.Json = False,
    csv: Annotated[bool, Option("--csv", help="Write CSV to standard output.")] = False,
    gross: Annotated[bool, Option("--gross", help="Show only the totals in the tables.")] = False,
    detectors: opt.Detectors = None,
    assignments: opt.Set = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="Score each value of a setting.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the trade-off, as PNG, SVG or PDF.")
    ] = None,
    export: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write beats and episodes as RECORD.cmon.")
    ] = None,
    learning: Annotated[
        float | None,
        Option(
            metavar="S",
            callback=batch.seconds,
            help="Score beats and AF from S seconds in, instead of 300.",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The bootstrap's seed.")] = 0,
    jobs: batch.Jobs = None,
    scheduler: batch.Scheduler = None,
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    reading: SourceOptions = opt.READING,
) -> None:
    """Score sensing and detectors against reference annotations."""
    import msgspec

    from monitor.display.figures import check_figure
    from monitor.evaluation.report import build_report, write_csv
    from monitor.evaluation.study import plan_study, run_study
    from monitor.evaluation.tables import format_report
    from monitor.evaluation.tradeoff import draw_tradeoff
    from monitor.jobs.variation import parse_variation
    from monitor.plan import parse_assignments

    if json and csv:
        raise SettingError("give --json or --csv, not both")
    if export and vary:
        raise SettingError("--export writes one run's annotations; use --set in place of --vary")
    if figure:
        if not (vary or detectors):
            raise SettingError("--figure draws a trade-off, which needs --vary or --detector")
        check_figure(figure)
    with batch.interruptible(), contextlib.redirect_stdout(sys.stderr):
        study = plan_study(
            paths,
            reading,
            parse_assignments(assignments or ()),
            parse_variation(vary) if vary else None,
            detectors=detectors or (),
            start_s=start,
            duration_s=duration,
        )
        run_study(study, learning, export, opt.tell, processes=jobs, scheduler=scheduler)
    report = build_report(study, seed)
    if json:
        print(msgspec.json.encode(report).decode())
    elif csv:
        write_csv(report, sys.stdout)
    elif study.scored:
        print(format_report(report, per_record=not gross))
    sys.stdout.flush()
    if figure and study.scored:
        draw_tradeoff(report, study.varied_detector, figure)
    _report_faults(study)


def _report_faults(study: Study) -> None:
    warned: dict[str, dict[str, None]] = {}
    for record in study.scored:
        for score in record.scores.values():
            for warning in score.warnings:
                warned.setdefault(warning, {})[record.title] = None
    for warning, titles in warned.items():
        more = f" and {len(titles) - 1} more" if len(titles) > 1 else ""
        opt.tell(f"{next(iter(titles))}{more}: {warning}")
    failed = [record for record in study.records if record.error]
    if not study.scored:
        others = f" (all {len(failed)} records failed)" if len(failed) > 1 else ""
        raise SourceError(failed[0].error + others)
    for record in failed:
        opt.tell(f"{record.title}: {record.error}")
    if failed:
        raise SourceError(f"{len(failed)} of {len(study.records)} records could not be scored")

"""The `sweep` command."""

from __future__ import annotations

import contextlib
import os
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from detectors.base import SettingError
from monitor.cli import batch
from monitor.cli import options as opt
from sources.base import SourceError

if TYPE_CHECKING:
    from monitor.sweep.journal import Journal
    from monitor.sweep.plan import Sweep


def sweep(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A scenario's name or file.")],
    vary: Annotated[
        list[str],
        Option(metavar="KEY=A,B,C", help="The parameter and its values, or FIRST:LAST:STEP."),
    ],
    realisations: Annotated[
        int,
        Option(
            "--realisations",
            "--realizations",
            metavar="N",
            min=1,
            max=10_000,
            help="Runs of each value, with different seeds.",
        ),
    ] = 1,
    transient: Annotated[
        float,
        Option(
            metavar="S", callback=batch.seconds, help="Discard the first S seconds of each run."
        ),
    ] = 0.0,
    duration: opt.Duration = None,
    assignments: opt.Set = None,
    detectors: opt.Detectors = None,
    sensing: opt.Sensing = None,
    profile: opt.Profile = None,
    output: Annotated[
        Path | None, Option(metavar="FILE.csv", help="The default is SCENARIO-KEY.csv.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE.png", help="The default is a PNG beside the CSV.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Start again, and replace earlier results.")
    ] = False,
    json: opt.Json = False,
    jobs: batch.Jobs = None,
    scheduler: batch.Scheduler = None,
) -> None:
    """Measure the indicators against a model parameter. Run it again to resume."""
    import msgspec

    from monitor.display import figures
    from monitor.jobs.variation import parse_variation
    from monitor.plan import parse_assignments
    from monitor.sweep import results
    from monitor.sweep.figure import draw_sweep
    from monitor.sweep.journal import FORMAT_VERSION, Journal
    from monitor.sweep.plan import plan_sweep

    if figure:
        figures.check_figure(figure)
    with contextlib.redirect_stdout(sys.stderr):
        plan = plan_sweep(
            scenario,
            parse_variation(vary),
            realisations=realisations,
            transient_s=transient,
            duration_s=duration,
            sensing=sensing,
            profile=profile,
            detectors=detectors or (),
            assignments=parse_assignments(assignments or ()),
        )
    output = output or Path(re.sub(r"[^\w-]", "_", f"{plan.name}-{plan.key}") + ".csv")
    journal = Journal(_journal_beside(output, overwrite), plan.settings, overwrite)
    failures = _run_missing(plan, journal, jobs, scheduler)

    stored = {(run.value, run.seed): run for run in journal.runs}
    if runs := [stored[key] for key in plan.plans if key in stored]:
        results.write_csv(output, plan.key, runs)
        if figures.can_plot():
            figure = figure or output.with_suffix(".png")
            draw_sweep(figure, plan.name, plan.key, runs)
        opt.tell(f"wrote {output}" + (f" and {figure}" if figure else f"; {figures.NEEDS_EXTRA}"))
        means = results.means_by_value(runs)
        if json:
            r = results.benford_correlation(means)
            summary = {"key": plan.key, "runs": runs, "means": means, "r_ks_digit_skewness": r}
            print(msgspec.json.encode({"version": FORMAT_VERSION, **summary}).decode())
        else:
            print(results.format_summary(plan.name, plan.key, means), flush=True)
    if failures:
        raise SourceError(f"{failures} of {len(plan.plans)} runs failed")


def _journal_beside(output: Path, overwrite: bool) -> Path:
    if output.suffix.lower() != ".csv":
        raise SettingError(f"--output {output} should end in .csv")
    if not output.parent.is_dir() or not os.access(output.parent, os.W_OK):
        raise SettingError(f"{output.parent} is not a folder that can be written to")
    path = output.with_suffix(".sweep.jsonl")
    if output.exists() and not path.exists() and not overwrite:
        raise SettingError(f"{output} exists; give another --output, or --overwrite")
    return path


def _run_missing(
    plan: Sweep, journal: Journal, processes: int | None, scheduler: str | None
) -> int:
    """Do the runs that the journal lacks, and count those that fail."""
    from monitor.jobs.runner import run_jobs
    from monitor.jobs.task import Failure, Job
    from monitor.sweep.journal import Run
    from monitor.sweep.measure import Quantities, measure_run

    done = {(run.value, run.seed) for run in journal.runs}
    missing = [key for key in plan.plans if key not in done]
    if kept := len(plan.plans) - len(missing):
        opt.tell(f"resuming: {kept} of {len(plan.plans)} runs are done")
    failures = 0

    def deliver(index: int, outcome: Quantities | Failure) -> None:
        nonlocal failures
        value, seed = missing[index]
        if isinstance(outcome, Failure):
            failures += 1
            opt.tell(f"{plan.key}={value}, seed {seed}: {outcome.reason}")
        else:
            journal.add(Run(value, seed, outcome, version("cardiomon")))

    jobs = [Job(plan.plans[key], plan.transient_s) for key in missing]
    with batch.interruptible():
        try:
            run_jobs(
                measure_run,
                jobs,
                deliver,
                processes=processes,
                scheduler=scheduler,
                noun="runs",
                notify=opt.tell,
            )
        except KeyboardInterrupt:
            opt.tell("interrupted; the same command resumes")
            raise
    return failures

"""The `export` command."""

from __future__ import annotations

import contextlib
import sys
from typing import Annotated

from typer import Argument, Option

from monitor.cli import options as opt
from monitor.cli.batch import interruptible
from monitor.display.text import printable
from sources.base import SourceOptions


def export(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A scenario, a record, a file or a recording.")
    ],
    output: Annotated[
        str | None,
        Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .hea, .edf, .csv or .txt file; or a folder or a bare name, for every format.",
        ),
    ] = None,
    formats: Annotated[
        list[str] | None,
        Option("--format", metavar="wfdb|edf|csv|kubios|all", help="It may be given again."),
    ] = None,
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that exist.")] = False,
    reading: SourceOptions = opt.READING,
    assignments: opt.Set = None,
    detectors: opt.Detectors = None,
    as_recorded: opt.AsRecorded = False,
) -> None:
    """Write a run, or a stretch of it, as WFDB, EDF+, CSV or intervals for Kubios."""
    from monitor.export.run import Job, run_export
    from monitor.plan import parse_assignments, plan_stream

    plan = plan_stream(
        source,
        reading,
        detectors=detectors or (),
        assignments=parse_assignments(assignments or ()),
        as_recorded=as_recorded,
        notify=opt.tell,
    )
    job = Job(
        plan=plan,
        from_s=plan.start_s + start or None,
        duration_s=duration,
        output=output,
        formats=tuple(formats or ()),
        overwrite=overwrite,
    )
    # A print() in someone's detector must not get among the names of the files.
    with interruptible(), contextlib.redirect_stdout(sys.stderr):
        paths = run_export(job, opt.tell)
    for path in paths:
        print(printable(str(path)))

"""The `export` command."""

from __future__ import annotations

import contextlib
import itertools
import math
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
) -> None:
    """Write a run, or a stretch of it, as WFDB, EDF+, CSV or intervals for Kubios."""
    from monitor.collector.observation import collect
    from monitor.engine import drive
    from monitor.export.inputs import input_paths
    from monitor.export.write import export_stretch
    from monitor.plan import parse_assignments, plan_stream

    plan = plan_stream(
        source,
        reading,
        detectors=detectors or (),
        assignments=parse_assignments(assignments or ()),
        notify=opt.tell,
    )
    from_s = plan.start_s + start
    # A print() in someone's detector must not get among the names of the files.
    with interruptible(), contextlib.redirect_stdout(sys.stderr):
        chain = plan.detectors.chain()
        opened = plan.open(opt.tell)
        # From the beginning, so that the detectors reach the stretch as they did in a whole run.
        items = drive(opened, chain, plan.start_s, plan.duration_s)
        opening = list(itertools.islice(items, 1))
        if duration is None:
            # This refuses a stream that never ends.
            collect(plan, opening)
        elif opening and not start:
            # A recording may begin late.
            from_s = opening[0].t
        paths = export_stretch(
            itertools.chain(opening, items),
            plan.name or opened.name,
            from_s,
            from_s + (duration or math.inf),
            output,
            formats or (),
            overwrite=overwrite,
            protected=input_paths(plan),
            notify=opt.tell,
        )
    for path in paths:
        print(printable(str(path)))

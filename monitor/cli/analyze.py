"""The `analyze`, `compare` and `centre` commands."""

from __future__ import annotations

import contextlib
import json as json_format
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from monitor.cli import options as opt
from sources.base import SourceError, SourceOptions

_GROUP = "A folder of records, or a pattern in quotes."


def analyze(
    source: Annotated[
        str, Argument(metavar="SOURCE", help="A scenario, a record, a file or a recording.")
    ],
    json: opt.Json = False,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a self-contained page.")
    ] = None,
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    reading: SourceOptions = opt.READING,
    assignments: opt.Set = None,
    detectors: opt.Detectors = None,
    as_recorded: opt.AsRecorded = False,
) -> None:
    """Analyse a whole record: chaos, entropy, phase space and wave shape."""
    if report:
        _check_report_path(report)
    from monitor.plan import parse_assignments, plan_stream
    from monitor.report.analysis import analyse, read_record
    from monitor.report.page import as_html
    from monitor.report.summary import as_json, as_text

    plan = plan_stream(
        source,
        reading,
        detectors=detectors or (),
        assignments=parse_assignments(assignments or ()),
        start_s=start,
        duration_s=duration,
        as_recorded=as_recorded,
        notify=opt.tell,
    )
    # A print() in someone's detector must not corrupt the output.
    with contextlib.redirect_stdout(sys.stderr):
        chain = plan.detectors.chain()
        analysis = analyse(*read_record(plan, chain, opt.tell), chain)
    if report:
        report.write_text(as_html(analysis), encoding="utf-8")
        opt.tell(f"wrote {report}")
    _show(json_format.dumps(as_json(analysis), allow_nan=False) if json else as_text(analysis))


def compare(
    baseline: Annotated[str, Argument(metavar="GROUP_A", help=f"The reference. {_GROUP}")],
    other: Annotated[str, Argument(metavar="GROUP_B", help=_GROUP)],
    json: opt.Json = False,
    reading: SourceOptions = opt.READING,
) -> None:
    """Compare two groups of records in the physiological plane, and by SDNN."""
    from monitor.report import groups

    # Say that the second group is missing before the wait for the first.
    groups.find_records(other)
    first, second = (groups.read_group(name, reading, opt.tell) for name in (baseline, other))
    result = groups.compare_groups((baseline, other), first, second)
    _show(json_format.dumps(result, allow_nan=False) if json else groups.comparison_text(result))


def centre(
    group: Annotated[str, Argument(metavar="GROUP", help=_GROUP)],
    reading: SourceOptions = opt.READING,
) -> None:
    """Derive a group's centre in the physiological plane at each length, as JSON."""
    from monitor.report.groups import centres_json

    print(centres_json(group, reading, opt.tell))


def _check_report_path(path: Path) -> None:
    if path.is_dir():
        raise SourceError(f"--report {path} is a folder; name a file in it")
    if not path.parent.is_dir():
        raise SourceError(f"--report {path}: there is no folder {path.parent}")
    if path.is_file() and path.suffix.lower() not in (".html", ".htm"):
        raise SourceError(f"--report would overwrite {path}; choose a name that ends in .html")


def _show(text: str) -> None:
    """Print Greek letters as escapes where the output's encoding has none."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))

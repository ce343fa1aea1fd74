"""Gets a stream's items to an export: for the command, and for the dashboard in a child process."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from monitor.collector.observation import collect
from monitor.engine import Item, run_through
from monitor.export.inputs import input_paths
from monitor.export.write import export_stretch
from monitor.jobs.process import Parent
from monitor.plan import StreamPlan
from sources.base import Notify, Source
from sources.events import Annotation
from sources.streams import telling_notes

JOB_VARIABLE = "CARDIOMON_EXPORT"
_LEAD_IN_S = 2.0


class Job(msgspec.Struct, frozen=True, kw_only=True):
    plan: StreamPlan
    """Of the whole run."""
    from_s: float | None = None
    """None for the stream's own start, which in a recording may be late."""
    duration_s: float | None = None
    output: str | None = None
    formats: tuple[str, ...] = ()
    overwrite: bool = False


class Outcome(msgspec.Struct, frozen=True):
    paths: list[str]
    notices: list[str]
    error: str = ""


def run_export(job: Job, notify: Notify, notify_opening: Notify | None = None) -> list[Path]:
    source = job.plan.open(notify_opening or notify)
    name = job.plan.name or source.name
    items = telling_notes(_unbroken_run(job, source), name, notify_opening or notify)
    opening = list(itertools.islice(items, 1))
    if job.duration_s is None:
        # This refuses a stream that never ends.
        collect(job.plan, opening)
    is_from_start = job.from_s is None and job.duration_s is not None and opening
    from_s = opening[0].t if is_from_start else job.from_s or 0.0
    return export_stretch(
        itertools.chain(opening, items),
        name,
        from_s,
        from_s + (job.duration_s or math.inf),
        job.output,
        job.formats,
        overwrite=job.overwrite,
        protected=input_paths(job.plan),
        notify=notify,
    )


def _unbroken_run(job: Job, source: Source) -> Iterator[Item]:
    """From the beginning, unless a recording holds the results that this would give."""
    plan, chain = job.plan, job.plan.chain()
    stored = plan.whole_results(chain)
    if stored and not stored.restarts and not plan.duration_s:
        plan = replace(plan, as_recorded=True, start_s=max((job.from_s or 0.0) - _LEAD_IN_S, 0.0))
    engine = plan.engine(chain, source.command)
    for item in run_through(engine, source, plan.start_s, plan.duration_s):
        yield item
        if history := engine.history:
            # For the reference rhythm that is in force.
            yield from (each for each in history.items if type(each) is Annotation)
            engine.history = None


def main() -> None:
    parent, notices = Parent(), list[str]()
    job = msgspec.json.decode(os.environ.pop(JOB_VARIABLE), type=Job)
    try:
        # The monitor has already told what it understood of the source.
        paths = run_export(job, notices.append, lambda text: None)
        outcome = Outcome([str(path) for path in paths], notices)
    except Exception as error:
        outcome = Outcome([], notices, job.plan.explain(error))
    parent.send(msgspec.json.encode(outcome))


if __name__ == "__main__":
    main()

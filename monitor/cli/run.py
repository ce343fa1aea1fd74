"""The `run` command."""

from __future__ import annotations

import atexit
import contextlib
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from monitor.cli import network
from monitor.cli import options as opt
from monitor.cli.signals import stop_on_signals
from sources.base import SourceError, SourceOptions

if TYPE_CHECKING:
    from monitor.session.session import Session


def run(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="A scenario, file, device or publisher; `cardiomon list` shows the kinds.",
        ),
    ],
    json: opt.Json = False,
    speed: opt.Speed = "1",
    start: opt.Start = 0.0,
    duration: opt.Duration = None,
    reading: SourceOptions = opt.READING,
    assignments: opt.Set = None,
    detectors: opt.Detectors = None,
    record: Annotated[Path | None, Option(metavar="FILE.mcap", help="Record the run.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Let --record replace a file.")] = False,
    as_recorded: opt.AsRecorded = False,
    no_overview: Annotated[
        bool, Option("--no-overview", help="Do not read ahead in a file to draw its overview.")
    ] = False,
    bell: Annotated[bool, Option("--bell", help="Ring the terminal's bell on alerts.")] = False,
    silence: Annotated[
        float, Option(metavar="S", min=1, max=86400, help="How long the `s` key silences the bell.")
    ] = 120.0,
    jobs: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=1024,
            help="Processes for detectors. Many streams get up to one a core; 0 is the monitor's.",
        ),
    ] = None,
    publish: Annotated[
        str | None, Option(metavar="ADDRESS", help="Publish the streams, readings and alerts.")
    ] = None,
    lsl: Annotated[
        bool,
        Option(
            "--lsl",
            help="Publish beats, readings and alerts over Lab Streaming Layer, which has no keys: "
            "anyone on the network can read them.",
        ),
    ] = False,
    key: network.Key = None,
    server_key: network.ServerKey = None,
    allow: network.Allow = None,
    insecure: network.Insecure = False,
) -> None:
    """Monitor sources: a dashboard on a terminal, and otherwise lines of text."""
    from monitor.bus.security import Keys, endpoint
    from monitor.session.session import Session

    pace = opt.parse_speed(speed)
    plans = opt.plans_of(
        sources,
        reading,
        assignments,
        detectors=detectors or (),
        start_s=start,
        duration_s=duration,
        as_recorded=as_recorded,
    )
    if not any(plan.detectors.added for plan in plans):
        # Collecting garbage at exit is slow, and only a user's detector can have a file to flush.
        atexit.register(gc.freeze)
    keys = Keys(key, server_key, tuple(allow or ()), insecure)
    if record:
        from monitor.session.recorder import Recorder, check_target

        check_target(record, overwrite, [plan.spec for plan in plans])
    with contextlib.ExitStack() as stack:
        session = stack.enter_context(Session(plans, pace, keys, jobs))
        if publish:
            from monitor.session.relay import Relay

            relay = stack.enter_context(contextlib.closing(Relay(endpoint(publish), keys)))
            session.sinks.append(relay)
        if lsl:
            from monitor.session.lsl import OPEN_TO_ALL, LslOutlets

            outlets = LslOutlets(len(plans), lambda: session.speed)
            session.sinks.append(stack.enter_context(contextlib.closing(outlets)))
        if on_screen := not json and sys.stdout.isatty():
            from monitor.dashboard.app import show_dashboard
        session.open(opt.tell)
        if lsl:
            opt.tell(OPEN_TO_ALL)
            outlets.open(session.streams)
        stack.enter_context(stop_on_signals(session.stopping.set))
        if record:
            recorder = stack.enter_context(contextlib.closing(Recorder(record, overwrite)))
            session.sinks.insert(0, recorder)
        if on_screen:
            show_dashboard(
                session,
                bell=bell,
                silence_s=silence,
                recording=record,
                tell=opt.tell,
                may_scan=not no_overview,
            )
        else:
            _print_lines(session, json, bell)
    if record and recorder.failure:
        opt.tell(f"the recording is incomplete: {recorder.failure}")
    _report(session)


def _print_lines(session: Session, json: bool, bell: bool) -> None:
    from monitor.session.lines import Bell, JsonLines, Notes, PlainLines

    session.sinks += [(JsonLines if json else PlainLines)(sys.stdout.fileno()), Notes(opt.tell)]
    if bell:
        session.sinks.append(Bell(sys.stderr.fileno()))
    # A print() in someone's detector must not corrupt the output.
    with contextlib.redirect_stdout(sys.stderr):
        session.serve(until_finished=True, notify=opt.tell)


def _report(session: Session) -> None:
    if session.failure:
        raise session.failure
    for link in session.links:
        if link.skipped:
            counts = ", ".join(f"{count} {fault}" for fault, count in link.skipped.items())
            opt.tell(f"skipped messages from {link.label}: {counts}")
    if errors := [stream.error for stream in session.streams if stream.error]:
        raise SourceError("; ".join(dict.fromkeys(errors)))

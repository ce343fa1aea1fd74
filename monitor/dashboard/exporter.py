"""Exports a stretch from the dashboard, in another process, while monitoring goes on."""

from __future__ import annotations

import math
import os
import subprocess
import threading
from pathlib import Path

import msgspec
from msgspec.structs import replace

from monitor.dashboard.dialogs import Prompt
from monitor.dashboard.model import DashboardModel
from monitor.dashboard.state import StreamState
from monitor.display.text import clock, parse_clock
from monitor.jobs.process import Child
from monitor.plan import StreamPlan
from sources.base import Notify, SourceOptions
from sources.registry import can_be_read_again

_AROUND_S = 30
_HINT = "FROM TO, then NAME.edf, .hea, .csv or .txt; or none, for a folder of all."


class Exporter:
    def __init__(self, model: DashboardModel, recording: Path | None) -> None:
        self._model, self._recording = model, recording
        self._threads: list[threading.Thread] = []
        self._tell: Notify | None = None

    def ask(self, state: StreamState, moment: float) -> Prompt | None:
        if not (plan := self._plan_of(state)):
            self._model.say("this source cannot be read again: export needs --record")
            return None
        last_s = math.ceil(min(moment + _AROUND_S, state.info.end_s or math.inf))
        offer = f"{clock(moment - _AROUND_S)} {clock(last_s)} "
        return Prompt("Export", _HINT, offer, lambda line: self._start(state, plan, line))

    def finish(self, tell: Notify) -> None:
        """The dashboard has closed. The program still waits for the exports before it ends."""
        self._tell = tell
        if any(thread.is_alive() for thread in self._threads):
            tell("finishing an export")

    def _plan_of(self, state: StreamState) -> StreamPlan | None:
        stream = state.stream
        if state.info.seekable and stream.link.acknowledges and can_be_read_again(stream.plan.spec):
            return stream.plan
        if self._recording:
            options = SourceOptions(channel=stream.name)
            return StreamPlan(spec=str(self._recording), options=options, as_recorded=True)
        return None

    def _start(self, state: StreamState, plan: StreamPlan, line: str) -> None:
        from monitor.export.destination import default_name
        from monitor.export.run import JOB_VARIABLE, Job

        first, last, name = (*line.strip().split(maxsplit=2), "", "", "")[:3]
        from_s, to_s = parse_clock(first), parse_clock(last)
        if to_s <= from_s:
            raise ValueError("TO must come after FROM.")
        if to_s <= plan.start_s:
            plan = replace(plan, start_s=from_s, duration_s=None)
        output = os.path.expanduser(name) or f"{default_name(state.stream.name, from_s, to_s)}/"  # noqa: PTH111
        job = Job(plan=plan, from_s=from_s, duration_s=to_s - from_s, output=output)
        variables = {JOB_VARIABLE: msgspec.json.encode(job).decode()}
        child = Child(
            Job.__module__, variables, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        self._model.report(state, f"exporting {clock(from_s)} to {clock(to_s)}…")
        self._threads.append(threading.Thread(target=self._await, args=(state, child, output)))
        self._threads[-1].start()

    def _await(self, state: StreamState, child: Child, output: str) -> None:
        from monitor.export.run import Outcome

        if message := child.receive():
            outcome = msgspec.json.decode(message, type=Outcome)
        else:
            outcome = Outcome([], [], f"its process {child.how_it_ended()}")
        child.end(grace_s=1.0)
        paths = outcome.paths
        written = ", ".join(paths) if len(paths) < 3 else f"{len(paths)} files as {output}"
        # There is no such option here.
        error = outcome.error.replace("give --overwrite, or another --output", "give another name")
        for text in (*outcome.notices, f"export failed: {error}" if error else f"wrote {written}"):
            if self._tell:
                self._tell(text)
            else:
                self._model.report(state, text)

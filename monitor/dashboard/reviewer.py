"""What the keys for finding, measuring and marking do."""

from __future__ import annotations

import math

from monitor.dashboard.calipers import Calipers
from monitor.dashboard.dialogs import Prompt
from monitor.dashboard.excerpt import Scale
from monitor.dashboard.findings import EARLY_S, Entry
from monitor.dashboard.model import MAX_EXCERPTS, DashboardModel
from monitor.dashboard.screen import MainScreen
from monitor.dashboard.state import StreamState
from monitor.display.text import clock, parse_clock
from sources.base import SourceError
from sources.events import Mark


class Reviewer:
    def __init__(self, main: MainScreen, model: DashboardModel, *, recording: bool) -> None:
        self._main, self._model, self._recording = main, model, recording

    @property
    def _state(self) -> StreamState:
        assert self._main.chosen
        return self._main.chosen

    @property
    def calipers(self) -> Calipers | None:
        """While they are on screen."""
        return self._main.strip.calipers if self._main.page == "strip" else None

    @property
    def moment(self) -> float:
        """The time that the user is looking at."""
        if self.calipers:
            return self.calipers.cursor_s
        state = self._state
        # The trace runs up to half a second ahead of the detectors.
        shown_s = 0.0 if state.review.is_jumping else state.excerpt().span[1]
        return max(state.review.position, shown_s)

    def seek(self, seconds: float) -> None:
        if self._can_seek():
            self._main.jump(self._state.review.position + seconds)

    def ask_for_time(self) -> Prompt | None:
        state = self._state

        def go(text: str) -> None:
            text = text.strip()
            sign = {"+": 1, "-": -1}.get(text[:1], 0)
            t = parse_clock(text[abs(sign) :])
            if not sign and state.stream.info.end_s is not None and t > state.stream.info.end_s:
                raise ValueError(f"It ends at {clock(state.stream.info.end_s)}.")
            self._main.jump(state.review.position + sign * t if sign else t)

        hint = "A time such as 2:01:30, 3:34 or 214; or +90 or -1:30 from here."
        return Prompt("Go to", hint, "", go) if self._can_seek() else None

    def step(self, step: int) -> None:
        """To the next alert or mark, or the one before."""
        state, name = self._state, self._state.stream.name
        played = [entry for entry in self._model.log() if entry.stream == name]
        if state.stream.info.seekable:
            here = state.findings.counted_from(state.review.position)
        elif self.calipers and self.calipers.event_s is not None:
            here = self.calipers.event_s
        else:
            # Just after the present, so that an alert of this very moment is an earlier one.
            here = self.moment + 1
        if entry := state.findings.step(step, here, played):
            self.go_to(entry)
        elif step > 0 and state.review.is_scanning:
            self._model.say(f"no later alert or mark so far; {state.review.scanned:.0%} is read")
        else:
            self._model.say(f"no {'later' if step > 0 else 'earlier'} alert or mark")

    def go_to(self, entry: Entry) -> None:
        """Play it again or, where the source cannot go back, show its strip."""
        state = self._model.states[entry.stream]
        if not state.stream.info.seekable and not entry.excerpt:
            self._model.say(f"strips are kept of the last {MAX_EXCERPTS} alerts and marks")
            return
        self._main.choose(state)
        state.findings.visit(entry.t)
        if state.stream.info.seekable:
            self._main.jump(entry.t - EARLY_S * min(state.info.subject.cycle_scale, 1))
            self._model.say(f"{clock(entry.t)} {entry.text}")
        elif entry.excerpt:
            title = f"{clock(entry.t)} {entry.alert.kind if entry.alert else entry.text}"
            self._main.show_strip(Calipers(entry.excerpt, title, entry.t), entry)

    def use_cursor(self) -> None:
        """Bring it up or, if it is up, measure from where it is."""
        if self.calipers:
            self.calipers.toggle_anchor()
        else:
            self._main.show_strip(Calipers(self._state.excerpt()))

    def amplify(self, step: int) -> None:
        state = self._state
        excerpt = self.calipers.excerpt if self.calipers else state.excerpt()
        if excerpt.samples and state.lead not in state.info.pulse_leads:
            end_s = self.calipers.cursor_s + 1 if self.calipers else None
            state.scale.amplify(step, state.info, excerpt.waveform(4.0, state.lead, end_s)[1])

    def fit(self) -> None:
        self._state.scale = Scale()

    def ask_for_mark(self) -> Prompt:
        # Its time and its strip are those of the key, however long the text then takes.
        state = self._state
        t = min(round(self.moment, 3), state.stream.info.end_s or math.inf)
        excerpt = self.calipers.excerpt if self.calipers else state.excerpt()

        def apply(text: str) -> None:
            self._model.add_mark(state, mark := Mark(t, text.strip()), excerpt)
            state.stream.announce(mark)
            self._model.say(f"marked {clock(t, 1)}, kept {self._keep(state, mark)}")

        return Prompt(f"Mark {clock(t, 1)}", "Any text, or none.", "", apply)

    def remove_mark(self, entry: Entry) -> None:
        state = self._model.states[entry.stream]
        kept = state.stream.plan.mark_file()
        try:
            if not entry.mark:
                self._model.say("only a mark can be removed")
            elif (kept and kept.remove(entry.mark)) or not (kept or self._recording):
                self._model.remove_mark(state, entry.mark)
                self._model.say(f"removed the mark at {clock(entry.t)}")
            else:
                self._model.say("this mark is inside the recording, which is never changed")
        except SourceError as error:
            self._model.report(state, str(error))

    def _keep(self, state: StreamState, mark: Mark) -> str:
        """Returns where it is kept."""
        problem = "the recording has failed" if self._recording else "there is no --record"
        if kept := state.stream.plan.mark_file():
            try:
                return f"in {kept.add(mark)}"
            except SourceError as error:
                self._model.report(state, problem := str(error))
        if self._recording and not self._model.recording_has_failed:
            return "in the recording"
        return f"only until you quit: {problem}"

    def _can_seek(self) -> bool:
        if not self._state.stream.info.seekable:
            self._model.say("this source cannot seek")
        return self._state.stream.info.seekable

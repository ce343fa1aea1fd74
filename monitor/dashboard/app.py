"""The Textual application: its keys, and its life beside the session."""

from __future__ import annotations

import math
import statistics
import threading
from pathlib import Path
from typing import ClassVar

from textual.app import App
from textual.binding import Binding, BindingType
from textual.events import Event, Key
from textual.screen import Screen

from monitor.dashboard.dialogs import Help, Prompt
from monitor.dashboard.exporter import Exporter
from monitor.dashboard.layout import Page
from monitor.dashboard.model import DashboardModel
from monitor.dashboard.reviewer import Reviewer
from monitor.dashboard.screen import MainScreen
from monitor.dashboard.state import StreamState
from monitor.dashboard.terminal import terminal
from monitor.display.text import clock
from monitor.session.session import Session
from sources.base import Notify
from sources.events import THERAPY_DELAY_S, ParameterChange, Therapy, TherapyKind

FRAME_S = 0.1
_SPEEDS = (0.05, 0.1, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128, math.inf)
_PARAMETER_STEP = 1.02
_ATP_SHARE_OF_CYCLE = 0.85
_KEYS = {
    "tab": "next_stream(1)",
    "shift+tab": "next_stream(-1)",
    "question_mark,h,f1": "help",
    "space": "pause",
    "plus,equals_sign": "speed(1)",
    "minus": "speed(-1)",
    "left": "small_step(-1)",
    "right": "small_step(1)",
    "comma,shift+left": "large_step(-1)",
    "full_stop,shift+right": "large_step(1)",
    "home": "seek(-1e10)",
    "n": "find(1)",
    "N": "find(-1)",
    "g": "ask_time",
    "k": "mark",
    "delete,backspace": "remove_mark",
    "o": "export",
    "c": "cursor",
    "z": "zoom(1)",
    "Z": "zoom(-1)",
    "y": "amplify(1)",
    "Y": "amplify(-1)",
    "0": "fit",
    "pageup": "move(-15)",
    "pagedown": "move(15)",
    "up": "move(-1)",
    "down": "move(1)",
    "enter": "open",
    "escape": "page('indicators')",
    "w": "page('ward')",
    "l": "page('log')",
    "v": "view",
    "e": "next_lead(1)",
    "E": "next_lead(-1)",
    "m": "page('leads')",
    "a": "acknowledge",
    "b": "toggle_bell",
    "s": "silence",
    "p": "ask_parameter",
    "t": "treat('atp')",
    "x": "treat('shock')",
}


class Dashboard(App[None]):
    ENABLE_COMMAND_PALETTE = False
    TITLE = "cardiomon"
    # With priority, a key's action is done before the next key is read. Text that is typed fast
    # after a prompt's key would otherwise be taken for more keys.
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("ctrl+c", "quit", priority=True),
        Binding("q", "quit"),
        *(Binding(keys, action, priority=True) for keys, action in _KEYS.items()),
    ]

    def __init__(
        self, session: Session, model: DashboardModel, *, recording: Path | None = None
    ) -> None:
        super().__init__()
        self.session, self.model = session, model
        self.main = MainScreen(session, model, bool(recording))
        self.reviewer = Reviewer(self.main, model, recording=bool(recording))
        self.exporter = Exporter(model, recording)
        self._speed_before_pause = 1.0

    @property
    def state(self) -> StreamState:
        assert self.main.chosen
        return self.main.chosen

    def get_default_screen(self) -> Screen[None]:
        return self.main

    def on_mount(self) -> None:
        self.set_interval(FRAME_S, self._next_frame)

    def on_unmount(self) -> None:
        for state in list(self.model.states.values()):
            state.review.close()

    async def on_event(self, event: Event) -> None:
        await super().on_event(event)
        if isinstance(event, Key):
            self.call_later(self.main.redraw, at_once=True)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action == "quit" or (self.main.chosen is not None and self.screen is self.main)

    def _next_frame(self) -> None:
        streams = self.session.streams
        # With nothing to look at, the error is better read on the command line.
        failed_at_start = streams and all(s.error and s.engine.now <= s.info.t for s in streams)
        if self.session.stopping.is_set() or failed_at_start:
            self.exit()
        if self.model.should_ring():
            self.bell()
        self.main.redraw()

    async def action_help(self) -> None:
        stream, silence = self.state.stream, clock(self.model.silence_s)
        await self.push_screen(
            Help(silence, has_maps=stream.info.has_sites, treatable=stream.treatable)
        )

    def action_page(self, page: Page) -> None:
        self.main.show("indicators" if self.main.page == page else page)

    def action_view(self) -> None:
        self.main.next_view()

    def action_next_lead(self, step: int) -> None:
        self.state.next_lead(step)

    def action_next_stream(self, step: int) -> None:
        streams = self.session.streams
        following = streams[(streams.index(self.state.stream) + step) % len(streams)]
        self.main.choose(self.model.state_of(following))

    def action_move(self, step: int) -> None:
        if self.main.page == "ward":
            order = [state for state, _ in self.main.ward.ranking()]
            self.main.choose(order[min(max(order.index(self.state) + step, 0), len(order) - 1)])
        elif self.main.page == "log":
            self.main.alert_log.chosen(self.state, step)
        elif abs(step) == 1 and (key := self._parameter()):
            self._set_parameter(key, self.state.parameters[key] * _PARAMETER_STEP**-step)

    def action_open(self) -> None:
        if self.main.page == "log" and (entry := self.main.alert_log.chosen(self.state)):
            self.reviewer.go_to(entry)
        else:
            self.main.show("indicators")

    def action_pause(self) -> None:
        if self.reviewer.calipers and self.state.can_pause and not self.session.speed:
            self.main.show("indicators")
        if self.session.speed:
            self._speed_before_pause = self.session.speed
        self.session.set_speed(0.0 if self.session.speed else self._speed_before_pause)

    def action_speed(self, step: int) -> None:
        speed = self.session.speed or self._speed_before_pause
        faster, slower = [s for s in _SPEEDS if s > speed], [s for s in _SPEEDS if s < speed]
        self.session.set_speed(
            min(faster, default=speed) if step > 0 else max(slower, default=speed)
        )

    def action_seek(self, seconds: float) -> None:
        self.reviewer.seek(seconds)

    def action_small_step(self, step: int) -> None:
        if calipers := self.reviewer.calipers:
            calipers.move(step)
        else:
            self.reviewer.seek(10 * step)

    def action_large_step(self, step: int) -> None:
        if calipers := self.reviewer.calipers:
            calipers.move_by_beat(step)
        else:
            self.reviewer.seek(60 * step)

    def action_find(self, step: int) -> None:
        self.reviewer.step(step)

    async def action_ask_time(self) -> None:
        if prompt := self.reviewer.ask_for_time():
            await self.push_screen(prompt)

    async def action_mark(self) -> None:
        await self.push_screen(self.reviewer.ask_for_mark())

    async def action_export(self) -> None:
        if prompt := self.exporter.ask(self.state, self.reviewer.moment):
            await self.push_screen(prompt)

    def action_remove_mark(self) -> None:
        if self.main.page == "log" and (entry := self.main.alert_log.chosen(self.state)):
            self.reviewer.remove_mark(entry)

    def action_cursor(self) -> None:
        if self.state.info.seekable and self.session.speed and not self.reviewer.calipers:
            self.action_pause()
        self.reviewer.use_cursor()

    def action_zoom(self, step: int) -> None:
        self.state.scale.zoom(step)

    def action_amplify(self, step: int) -> None:
        self.reviewer.amplify(step)

    def action_fit(self) -> None:
        self.reviewer.fit()

    def action_acknowledge(self) -> None:
        self.model.acknowledge()

    def action_toggle_bell(self) -> None:
        self.model.bell = not self.model.bell

    def action_silence(self) -> None:
        self.model.toggle_silence()

    async def action_ask_parameter(self) -> None:
        if key := self._parameter():
            values = "  ".join(f"{k}={value:.5g}" for k, value in self.state.parameters.items())
            await self.push_screen(
                Prompt("Set a parameter", values, f"{key}=", self._assign_parameter)
            )

    def action_treat(self, kind: TherapyKind) -> None:
        state = self.state
        with state.lock:
            recent = [beat.interval for beat in list(state.beats)[-4:] if beat.interval]
        cycle_s = min(max(_ATP_SHARE_OF_CYCLE * statistics.median(recent or [0.3]), 0.02), 2)
        state.stream.treat(Therapy(state.now + THERAPY_DELAY_S, kind, cycle_s=cycle_s))

    def _parameter(self) -> str | None:
        parameters = self.state.parameters
        if not self.state.stream.treatable or not parameters:
            return None
        chosen = self.main.vitals.parameter
        return chosen if chosen in parameters else next(iter(parameters))

    def _assign_parameter(self, line: str) -> None:
        # Another KEY=VALUE may be typed straight after the key that is offered.
        *_, key, text = (part.strip() for part in f"={line}".split("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if key not in self.state.parameters or not math.isfinite(value):
            raise ValueError("Write KEY=NUMBER, with one of these keys.")
        self._set_parameter(key, value)

    def _set_parameter(self, key: str, value: float) -> None:
        self.main.vitals.parameter = key
        self.state.stream.treat(ParameterChange(self.state.now, key, value))


def show_dashboard(
    session: Session,
    *,
    bell: bool,
    silence_s: float,
    recording: Path | None,
    may_scan: bool,
    tell: Notify,
) -> None:
    """Serve the session from a thread until the user quits or the session is told to stop."""
    model = DashboardModel(bell=bell, silence_s=silence_s, may_scan=may_scan)
    for stream in session.streams:
        model.state_of(stream)
    session.sinks.append(model)
    serving = threading.Thread(target=session.serve, kwargs={"until_finished": False})
    serving.start()
    app = Dashboard(session, model, recording=recording)
    try:
        with terminal(on_hang_up=session.stopping.set):
            app.run()
    finally:
        session.stopping.set()
        serving.join()
        app.exporter.finish(tell)
    if app.return_code:
        raise SystemExit(app.return_code)

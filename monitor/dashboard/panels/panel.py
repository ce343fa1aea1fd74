"""What all panels share: they draw into strips, and only when something has changed."""

from __future__ import annotations

import time
from typing import ClassVar

from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from monitor.dashboard import palette
from monitor.dashboard.canvas import Canvas
from monitor.dashboard.palette import ink
from monitor.dashboard.state import StreamState


class Panel(Widget):
    DEFAULT_CSS = "Panel { position: absolute; display: none; }"
    ALLOW_SELECT = False

    period_s: ClassVar[float] = 0.5
    """The least time between two drawings."""

    def __init__(self) -> None:
        super().__init__()
        self.auto_links = False
        self.place: Region | None = None
        self._strips: list[Strip] = []
        self._drawn: object = None
        self._drawn_at = 0.0

    def draw(self, canvas: Canvas, state: StreamState) -> None:
        raise NotImplementedError

    def changes(self, state: StreamState) -> object:
        """Something that differs whenever the picture would."""
        return state.version

    def paint(self, state: StreamState, width: int, height: int) -> list[Strip]:
        canvas = Canvas(width, height)
        self.draw(canvas, state)
        return canvas.strips()

    def move_to(self, place: Region | None) -> None:
        if place != self.place:
            self.place, self._drawn = place, None
            self.display = place is not None
            if place is not None:
                self.styles.offset = (place.x, place.y)
                self.styles.width, self.styles.height = place.size

    def update(self, state: StreamState, *, at_once: bool = False) -> None:
        now = time.monotonic()
        due = at_once or self._drawn is None or now - self._drawn_at >= self.period_s
        if self.place is None or not due:
            return
        if (picture := (id(state), self.changes(state))) == self._drawn and not at_once:
            return
        with state.lock:
            strips = self.paint(state, *self.place.size)
        self._drawn, self._drawn_at = picture, now
        if strips != self._strips:
            self._strips = strips
            self.refresh()

    def render_lines(self, crop: Region) -> list[Strip]:
        # Panels have no border or padding, so Textual's pass that adds those can be skipped.
        blank = Strip.blank(self.size.width, ink(palette.TEXT))
        lines = [self._strips[y] if y < len(self._strips) else blank for y in crop.line_range]
        lines = [line.crop_extend(crop.x, crop.right, ink(palette.TEXT)) for line in lines]
        if self.app.no_color:
            for each in self.get_line_filters():
                lines = [line.apply_filter(each, self.background_colors[1]) for line in lines]
        return lines


def heading(canvas: Canvas, title: str, value: str = "", style: Style | None = None) -> None:
    """The top row: a title, a rule, and a value that takes precedence when space is short."""
    canvas.text(0, 0, "─" * canvas.width, ink(palette.RULE))
    value_x = (
        canvas.text_right(0, f" {value}", style or ink(palette.DIM)) if value else canvas.width
    )
    canvas.text(
        0, 0, f"{title} "[: max(value_x, len(title))], ink(palette.TEXT, bold=True), value_x
    )


def placeholder(canvas: Canvas, text: str) -> None:
    canvas.text_centred((canvas.height + 1) // 2, text, ink(palette.DIM))


def number(value: float | None) -> str:
    """Three significant digits or so, and dashes for unknown."""
    if value is None:
        return "--"
    size = abs(value)
    if size >= 1e5 or 0 < size < 5e-4:
        return f"{value:.0e}"
    return f"{value:.{0 if size >= 100 else 1 if size >= 10 else 2 if size >= 0.1 else 3}f}"

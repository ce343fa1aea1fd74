"""The help page, and a prompt for one line."""

from __future__ import annotations

from collections.abc import Callable

from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.events import Key
from textual.screen import ModalScreen
from textual.widgets import Input, Static

from monitor.display.text import printable

_MAX_CHARACTERS = 500
HELP = """\
[b]Play and find[/b]                     [b]Look[/b]
 space pause    + -  speed        v    next view: {view}, readings
 ← →   10 s     , .  60 s         e E  next, last lead   m  stack them
 home  start    g    go to time   z Z  zoom the sweep    0  fit again
 n N   next, last alert or mark   y Y  raise, lower the gain
 l     the log: enter goes there  c    cursor; c again measures from it
 k     mark     o    export       tab  next stream       w  the ward
 a acknowledge alerts  b bell on or off  s silence it for {silence}  q quit
{simulation}[b]Signs[/b]
 ▾ beat  V ventricular  P paced  ▽ other beat  ✚ spiral tip  ◆ mark
 Under the ECG: ICD markers, then the record's reference labels.
 Priority: *** ** * in the log, ! ▼ ▿ on the overview  ▲ now  -- unknown
[b]Indicators[/b]
 Skewness    how lopsided the recent intervals are
 Benford KS  distance of their leading digits from Benford's law
 Lyapunov λ  how fast alike stretches diverge; noise raises it too
 Entropy δ   0.5 without memory, nearer 1 with long memory
cardiomon is a research tool, not a medical device."""
_SIMULATION = """\
[b]Simulation[/b]
 ↑ ↓     parameter ± 2%           p   set any parameter
 t       anti-tachycardia pacing  x   shock
"""


class Help(ModalScreen[None]):
    DEFAULT_CSS = """
    Help { align: center middle; }
    Help > VerticalScroll {
        width: 78; height: auto; max-height: 100%; padding: 0 1; border: round $primary;
    }
    """

    def __init__(self, silence: str, *, has_maps: bool, treatable: bool) -> None:
        super().__init__()
        self._text = HELP.format(
            silence=silence,
            view="maps" if has_maps else "shape",
            simulation=_SIMULATION if treatable else "",
        )

    def compose(self) -> ComposeResult:
        with VerticalScroll() as box:
            box.border_title = "Help: any key closes"
            yield Static(self._text)

    def on_key(self, event: Key) -> None:
        event.stop()
        self.dismiss()


class Prompt(ModalScreen[None]):
    """Asks for a line. `apply` acts on it, or raises `ValueError` with what is wrong."""

    DEFAULT_CSS = """
    Prompt { align: center bottom; background: transparent; }
    Prompt > Vertical {
        width: 78; height: auto; padding: 0 1; border: round $primary; background: $surface;
    }
    Prompt Input { height: 1; border: none; padding: 0; }
    Prompt Input:focus { border: none; }
    """

    def __init__(self, title: str, hint: str, offer: str, apply: Callable[[str], None]) -> None:
        super().__init__()
        self._title, self._hint, self._offer, self._apply = title, hint, offer, apply

    def compose(self) -> ComposeResult:
        with Vertical() as box:
            box.border_title = f"{self._title}: enter applies, escape cancels"
            yield Static(Content(printable(self._hint)))
            yield Input(printable(self._offer), select_on_focus=False, max_length=_MAX_CHARACTERS)

    def on_mount(self) -> None:
        self.set_focus(self.query_one(Input))

    def on_key(self, event: Key) -> None:
        if event.key == "escape":
            event.stop()
            self.dismiss()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        try:
            self._apply(event.value)
        except ValueError as problem:
            self.query_one(Static).update(
                Content(f"{printable(str(problem))}\n{printable(self._hint)}")
            )
        else:
            self.dismiss()

"""The help page, and the prompt for a model parameter."""

from __future__ import annotations

import math
from collections.abc import Mapping

from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.content import Content
from textual.events import Key
from textual.screen import ModalScreen
from textual.widgets import Input, Static

from monitor.display.text import printable

HELP = """\
[b]Keys[/b]
 space   pause or resume          a   acknowledge alerts
 + -     faster, slower           b   bell on or off
 ← →     seek 10 s                s   silence the bell for {silence}
 , .     seek 60 s                l   the whole alert log (↑ ↓ scroll)
 home    back to the start        v   next view: {view}, other readings
 tab     next stream, shift back  e   next lead (E: back)   m   stack
 w       ward: ↑ ↓ choose, enter opens        q, ctrl+c   quit
{simulation}[b]Marks[/b]
 ▾ beat   V ventricular   P paced   ▽ other beat   ✚ spiral tip
 Under the ECG: ICD markers, then the record's reference labels.
 ▼ alert on a trend   *** high   ** medium   * low   -- unknown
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
        width: 76; height: auto; max-height: 100%; padding: 0 1; border: round $primary;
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


class ParameterPrompt(ModalScreen[tuple[str, float] | None]):
    DEFAULT_CSS = """
    ParameterPrompt { align: center middle; }
    ParameterPrompt > Vertical { width: 76; height: auto; padding: 0 1; border: round $primary; }
    """

    def __init__(self, parameters: Mapping[str, float], chosen: str) -> None:
        super().__init__()
        self._parameters, self._chosen = parameters, chosen

    def compose(self) -> ComposeResult:
        current = "  ".join(f"{key}={value:.5g}" for key, value in self._parameters.items())
        with Vertical() as box:
            box.border_title = "Set a parameter: enter applies, escape cancels"
            yield Static(Content(printable(current)))
            yield Input(f"{printable(self._chosen)}=", select_on_focus=False)
            yield Static(id="problem")

    def on_key(self, event: Key) -> None:
        if event.key == "escape":
            event.stop()
            self.dismiss(None)

    def on_input_submitted(self, event: Input.Submitted) -> None:
        # Another KEY=VALUE may be typed straight after the key that is offered.
        *_, key, text = (part.strip() for part in f"={event.value}".split("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if key in self._parameters and math.isfinite(value):
            self.dismiss((key, value))
        else:
            self.query_one("#problem", Static).update("Write KEY=NUMBER, with a key from above.")

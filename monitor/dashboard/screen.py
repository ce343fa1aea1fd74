"""The main screen: which panels show for the chosen stream and page."""

from __future__ import annotations

from collections.abc import Iterator

from textual.app import ComposeResult
from textual.content import Content
from textual.events import Click
from textual.screen import Screen
from textual.widgets import Static

from detectors.icd.wavelet import MATCH
from detectors.registry import DEFAULT
from monitor.dashboard import palette
from monitor.dashboard.calipers import Calipers
from monitor.dashboard.findings import Entry
from monitor.dashboard.layout import MAX_TRENDS, Page, arrange
from monitor.dashboard.model import DashboardModel
from monitor.dashboard.panels.alerts import Banner, Log
from monitor.dashboard.panels.bars import KeyBar, StatusBar
from monitor.dashboard.panels.counters import Counters, device_view
from monitor.dashboard.panels.digits import Digits
from monitor.dashboard.panels.leads import LeadStack
from monitor.dashboard.panels.maps import MapPanel
from monitor.dashboard.panels.match import Match, wavelet_view
from monitor.dashboard.panels.overview import ROWS, OverviewBar
from monitor.dashboard.panels.panel import Panel
from monitor.dashboard.panels.raster import Raster
from monitor.dashboard.panels.regime import RegimeName, RegimeStrip
from monitor.dashboard.panels.returns import ReturnMap
from monitor.dashboard.panels.shape import Portrait, WaveFit
from monitor.dashboard.panels.sheet import Sheet
from monitor.dashboard.panels.strip import StillStrip
from monitor.dashboard.panels.trace import Trace
from monitor.dashboard.panels.trend import INDICATORS, LOOKS, Intervals, Trend
from monitor.dashboard.panels.vitals import Vitals
from monitor.dashboard.panels.ward import Ward
from monitor.dashboard.state import StreamState
from monitor.display.maps.picture import aspect_of
from monitor.display.maps.values import Maps
from monitor.display.text import printable
from monitor.session.session import Session

_ADDED_ON_FIRST_PAGE = 2


class MainScreen(Screen[None]):
    DEFAULT_CSS = f"""
    MainScreen {{ background: {palette.BACKGROUND}; overflow: hidden; }}
    MainScreen > Static {{ height: 100%; content-align: center middle; color: {palette.DIM}; }}
    """

    def __init__(self, session: Session, model: DashboardModel, recording: bool) -> None:
        super().__init__()
        self._session, self._model = session, model
        self.chosen: StreamState | None = None
        self.page: Page = "indicators"
        self._readings_shown_from = 0
        self._may_open_ward, self._was_jumping = True, False
        self.ward, self.alert_log, self.vitals = Ward(model), Log(model), Vitals()
        self.strip, self._overview = StillStrip(), OverviewBar()
        self._key_bar = KeyBar(model)
        self._trends = [Trend() for _ in range(MAX_TRENDS)]
        self.panels: dict[str, Panel] = {
            "status": StatusBar(model, session, recording),
            "banner": Banner(model),
            "keys": self._key_bar,
            "ward": self.ward,
            "log": self.alert_log,
            "vitals": self.vitals,
            "overview": self._overview,
            "trace": Trace(),
            "strip": self.strip,
            "leads": LeadStack(),
            "sheet": Sheet(),
            "raster": Raster(),
            **{name: MapPanel(name) for name in Maps._fields},
            "counters": Counters(),
            "match": Match(),
            "intervals": Intervals(),
            "returns": ReturnMap(),
            "regime": RegimeName(),
            "regimes": RegimeStrip(),
            "digits": Digits(),
            "portrait": Portrait(),
            "waves": WaveFit(),
            **{f"trend{index}": trend for index, trend in enumerate(self._trends)},
        }
        labels = ", ".join(link.label for link in session.links)
        self._waiting = Static(Content(printable(f"waiting for {labels} (q quits)")))

    def compose(self) -> ComposeResult:
        yield self._waiting
        yield from self.panels.values()

    def choose(self, state: StreamState, *, by_user: bool = True) -> None:
        self.ward.is_at_top &= not by_user
        if self.chosen and self.chosen is not state:
            self.chosen.watched = False
            self.chosen.review.leave()
            if self.page == "strip":
                self.show("indicators")
        self.chosen, state.watched = state, True

    def show(self, page: Page) -> None:
        self.page, self._may_open_ward = page, False
        self._readings_shown_from = 0
        self.alert_log.open(as_page=page == "log")

    def show_strip(self, calipers: Calipers, entry: Entry | None = None) -> None:
        self.strip.calipers, self.strip.entry = calipers, entry
        self.show("strip")

    def next_view(self) -> None:
        assert self.chosen
        if self.page == "indicators" and self.chosen.info.has_sites:
            self.show("maps")
        elif self.page in ("indicators", "maps"):
            self.show("shape" if self.chosen.info.has_ecg else "readings")
        elif self.page == "shape":
            self.show("readings")
        elif self.page == "readings" and self._other_readings()[MAX_TRENDS:]:
            self._readings_shown_from += MAX_TRENDS
        else:
            self.show("indicators")

    def on_click(self, event: Click) -> None:
        if event.widget is self.ward and (state := self.ward.stream_at(event.y)):
            self.choose(state)
            self.show("indicators")
        elif event.widget is self._overview and self.chosen:
            self.jump(self._overview.time_at(event.screen_x - self._overview.region.x))

    def jump(self, t: float) -> None:
        assert self.chosen
        self.chosen.review.jump(t)
        if self.page in ("log", "strip"):
            self.show("indicators")

    def redraw(self, *, at_once: bool = False) -> None:
        streams = self._session.streams
        if not streams:
            return
        if not self.chosen:
            self.choose(self._model.state_of(streams[0]), by_user=False)
            self._waiting.display = False
        if len(streams) > 1 and self._may_open_ward:
            self.show("ward")
        shown = self.ward.shown if self.page == "ward" and self.ward.is_at_top else ()
        if shown and self.chosen not in shown:
            self.choose(shown[0], by_user=False)
        state = self.chosen
        assert state
        if self.page == "maps" and not state.info.has_sites:
            self.show("indicators")
        if self.page != "ward":
            state.attend()
        state.is_still = state.stream.ended or (state.can_pause and not self._session.speed)
        readings = self._readings_on_page()
        for trend, reading in zip(self._trends, readings, strict=False):
            trend.reading = reading
        picture = _picture_of(state)
        places = arrange(
            self.size,
            self.page,
            trends=len(readings),
            tissue_aspect=aspect_of(state.frame) if picture else None,
            picture=picture or "sheet",
            has_positions=state.sites.positions is not None,
            device=device_view(state) is not None,
            has_match=wavelet_view(state) is not None,
            overview_rows=ROWS if state.review.overview else 0,
        )
        self._key_bar.keys = tuple(self._keys_that_apply(state))
        # A paused screen must not wait for its slow panels after a jump.
        at_once |= self._was_jumping and not state.review.is_jumping
        self._was_jumping = state.review.is_jumping
        for name, panel in self.panels.items():
            panel.move_to(places.get(name))
            panel.update(state, at_once=at_once)

    def _readings_on_page(self) -> list[str]:
        if self.page == "readings":
            return self._other_readings()[:MAX_TRENDS]
        assert self.chosen
        reporters = self.chosen.stream.engine.reporters
        # A recording does not say which detector a reading came from.
        added = [
            name for name in list(self.chosen.trends) if reporters.get(name) not in (None, *DEFAULT)
        ]
        # The match has a panel of its own there.
        added = [name for name in added if name != MATCH]
        return [*INDICATORS, *added[:_ADDED_ON_FIRST_PAGE]] if self.page == "indicators" else []

    def _other_readings(self) -> list[str]:
        assert self.chosen
        reported = list(self.chosen.trends)
        ordered = dict.fromkeys([*(name for name in LOOKS if name in reported), *reported])
        names = [name for name in ordered if name not in INDICATORS]
        return names[self._readings_shown_from :]

    def _keys_that_apply(self, state: StreamState) -> Iterator[tuple[str, str]]:
        """The most useful first, since a narrow terminal drops the last."""
        if self.page == "strip":
            yield from (("←→", "cursor"), (",.", "by beat"), ("c", "measure"), ("esc", "back"))
            yield from (("k", "mark"), ("zZ", "sweep"), ("yY", "gain"), ("o", "export"))
            return
        if self.page == "log":
            yield from (("↑↓", "choose"), ("enter", "go there" if state.info.seekable else "strip"))
            yield from (("esc", "back"), ("del", "unmark"))
        elif self.page == "ward":
            yield from (("↑↓", "choose"), ("enter", "open"))
        elif len(self._session.streams) > 1:
            yield from (("w", "ward"), ("tab", "next"))
        if not state.info.live:
            yield from (("space", "pause"), ("+-", "speed"))
        if to_maps := state.info.has_sites and self.page == "indicators":
            yield "v", "maps"
        if state.info.seekable and self.page != "ward":
            yield from (("nN", "alert"), ("←→", "seek"))
        if state.stream.treatable and self.page not in ("ward", "log"):
            yield from (("↑↓", "parameter"), ("t", "pace"), ("x", "shock"))
        if self.page != "ward":
            yield "k", "mark"
        if not to_maps:
            yield "v", "view"
        yield from (("l", "log"), ("a", "acknowledge"))
        if state.info.seekable and self.page != "ward":
            yield "g", "go to"
        if state.lead_count > 1 and self.page not in ("ward", "log"):
            yield from (("e", "lead"), ("m", "back" if self.page == "leads" else "stack"))
        yield from (("c", "cursor"), ("o", "export"), ("s", "silence"))


def _picture_of(state: StreamState) -> str | None:
    """The panel that shows the tissue, if the stream has one."""
    if state.frame:
        return "sheet"
    if not state.info.has_sites:
        return None
    return "raster" if state.sites.positions is None else "activation"

"""Moves about in one stream, so that it shows what an unbroken run would."""

from __future__ import annotations

import math

from monitor.bus import wire
from monitor.display.text import clock
from monitor.review.differences import TOTAL_TOPIC, Differences
from monitor.review.engine import EarlierRun
from monitor.review.overview import Overview
from monitor.review.stored import StoredRun
from monitor.session.background import BackgroundPass
from monitor.session.stream import Stream
from sources.events import Note, StreamInfo
from sources.registry import can_be_read_again

_LEAD_IN_S, _TISSUE_LEAD_IN_S = 24.0, 8.0
"""A source starts this long before a jump's target: to fill the trace and the shape views."""
_READ_AGAIN = "the stored results may not be these detectors'; --as-recorded shows them at once"
_NEAR_S = 1.5
"""Without a waveform, stream time moves a beat at a time, and can stop this far short."""


class Review:
    """Results come from the recording if it is known to hold the same, and else from a pass.

    With neither, a jump runs the detectors from the start, unseen.
    """

    def __init__(self, stream: Stream, *, may_scan: bool = True) -> None:
        self._stream, self._may_scan = stream, may_scan
        self._stored: StoredRun | None = None
        self._pass: BackgroundPass | None = None
        self._is_open = self._is_wound_up = self._is_waiting = False
        self._target = -math.inf
        self._left: StreamInfo | None = None
        """The description of the stream before the latest jump restarted it."""

    @property
    def overview(self) -> Overview | None:
        return run.overview if (run := self._pass or self._stored) else None

    @property
    def span(self) -> tuple[float, float]:
        """Of the unbroken run."""
        overview, start_s = self.overview, self._stream.plan.start_s
        if overview and overview.summaries:
            start_s = overview.summaries[0].t
        return start_s, max(self._stream.info.end_s or 0.0, start_s + 1e-3)

    @property
    def is_scanning(self) -> bool:
        return self._pass is not None and not self._pass.finished

    @property
    def scanned(self) -> float:
        """From 0 to 1."""
        return self._share_of(self.span[1])

    @property
    def failure(self) -> str:
        return self._pass.failure if self._pass else ""

    @property
    def has_jumped(self) -> bool:
        return self._left is not None

    @property
    def is_jumping(self) -> bool:
        stream = self._stream
        if self._is_waiting or stream.info is self._left:
            return True
        return stream.engine.now < self._target - _NEAR_S and not stream.ended

    @property
    def position(self) -> float:
        """The stream's time or, during a jump, where it is going."""
        return self._target if self.is_jumping else max(self._stream.engine.now, self._target)

    @property
    def activity(self) -> str:
        """What a jump is waiting for."""
        if not self.is_jumping:
            return ""
        stream, target = self._stream, self._target
        if self._is_waiting:
            return f"running ahead to {clock(target)}: {self._share_of(target):.0%}"
        if stream.info is self._left or stream.engine.is_repeating:
            return f"going to {clock(target)}"
        share = (stream.engine.now - stream.info.t) / max(target - stream.info.t, 1e-3)
        return f"running ahead to {clock(target)}: {share:.0%}"

    def skips(self, t: float) -> bool:
        """Whether this time is played only on the way to a jump's target."""
        return t < self._target

    def attend(self) -> None:
        """Call it often while the stream is on screen."""
        if not self._is_open and self._stream.info.seekable:
            self._open()
        if self._is_waiting:
            self._go_if_ready()
        elif not self.is_jumping and self._stream.engine.now > self._target:
            self._target = -math.inf
        if self._pass and self._pass.finished and not self._is_wound_up:
            self._wind_up(self._pass)

    def leave(self) -> None:
        """Stop a pass that nothing depends on, so that a ward does not gather processes."""
        self._is_waiting, self._target = False, -math.inf
        if self.is_scanning and self._stream.engine.earlier is not self._pass:
            self.close()
            self._pass, self._is_open = None, False

    def close(self) -> None:
        if self._pass:
            self._pass.close()

    def jump(self, t: float) -> None:
        stream, end_s = self._stream, self._stream.info.end_s
        target = max(min(t, math.inf if end_s is None else end_s - 0.5), 0.0)
        ahead_s = target - self.position if not self.is_jumping and not stream.ended else -1.0
        self._target = target
        if (
            stream.link.acknowledges
            and ahead_s >= 0
            and (ahead_s <= self._lead_in_s or self._is_alone)
        ):
            stream.control(wire.Hurry(stream.key, target))
        else:
            self._is_waiting = True
            self.attend()

    @property
    def _lead_in_s(self) -> float:
        return _TISSUE_LEAD_IN_S if self._stream.info.is_tissue else _LEAD_IN_S

    @property
    def _is_alone(self) -> bool:
        """Whether the stream's own detectors are the only way to an unbroken run's results."""
        return self._earlier() is None and not self._stream.engine.is_repeating

    def _earlier(self) -> EarlierRun | None:
        run = self._stored or (None if self.failure else self._pass)
        return run or (self._stream.plan.stored_run() if self._stream.plan.as_recorded else None)

    def _open(self) -> None:
        stream, plan, self._is_open = self._stream, self._stream.plan, True
        if not stream.link.acknowledges or stream.info.end_s is None:
            return
        if (stored := plan.whole_results(stream.chain)) and stored.overview:
            self._stored = stored
        elif self._may_scan and can_be_read_again(plan.spec):
            self._pass = BackgroundPass(plan)
            if not plan.as_recorded and (stored := plan.stored_run()) and stored.overview:
                stream.announce(Note(0.0, _READ_AGAIN))

    def _share_of(self, t: float) -> float:
        start_s, reached_s = self.span[0], self.overview.end_s if self.overview else -math.inf
        return min(max((reached_s - start_s) / max(t - start_s, 1e-3), 0.0), 1.0)

    def _go_if_ready(self) -> None:
        stream, target, first_s = self._stream, self._target, self.span[0]
        earlier = self._earlier()
        start_s = max(target - self._lead_in_s, first_s) if earlier else first_s
        if target < first_s or not stream.link.acknowledges:
            # No run covers this time, or others share the publisher: the detectors start afresh.
            start_s, earlier = target, None
        elif start_s == first_s:
            # From the very start the detectors give the same, and can draw all of their views.
            earlier = None
        elif self.is_scanning and self._share_of(target) < 1:
            return
        if stream.plan.as_recorded:
            earlier = earlier or stream.plan.stored_run()
        stream.engine.earlier, self._left, self._is_waiting = earlier, stream.info, False
        if self._pass:
            self._pass.interrupt()
        stream.control(wire.Seek(stream.key, start_s))
        if stream.link.acknowledges:
            stream.control(wire.Hurry(stream.key, target))

    def _wind_up(self, finished: BackgroundPass) -> None:
        """Tell if the pass failed, or if its alerts are not a recording's."""
        self._is_wound_up, stream, plan = True, self._stream, self._stream.plan
        if finished.failure:
            stream.announce(Note(0.0, f"the overview stops short: {finished.failure}"))
        elif not plan.as_recorded and (stored := plan.stored_run()) and not stored.restarts:
            differences = Differences(stored.alerts(), plan.start_s)
            for alert in finished.overview.alerts:
                differences.add(alert)
            differences.pass_time(finished.overview.end_s)
            if differences.count:
                stream.announce(Note(0.0, differences.total, TOTAL_TOPIC))

"""Moves about in one stream, so that what it shows is what an unbroken run would."""

from __future__ import annotations

import math
from pathlib import Path

from monitor.bus import wire
from monitor.display.text import clock
from monitor.review.differences import TOTAL_TOPIC, Differences
from monitor.review.overview import Overview
from monitor.review.stored import StoredRun
from monitor.session.background import BackgroundPass
from monitor.session.stream import Stream
from sources.events import Note, StreamInfo
from sources.registry import STDIN, identify

LEAD_IN_S = 24.0
"""A source starts this long before a jump's target: to fill the trace, and let sensing settle."""
_TISSUE_LEAD_IN_S = 8.0
_NEAR_S = 1.5
"""Without a waveform, stream time moves a beat at a time, and can stop this far short."""


class Review:
    """Results come from the recording if it is known to hold the same, and else from a pass.

    With neither, a jump runs the detectors from the start, unseen.
    """

    def __init__(self, stream: Stream, *, may_scan: bool = True) -> None:
        self._stream, self._may_scan = stream, may_scan and _can_be_read_again(stream.plan.spec)
        self._stored: StoredRun | None = None
        self._pass: BackgroundPass | None = None
        self._is_open = self._is_compared = False
        self._target: float | None = None
        self._is_sent = True
        self._left: StreamInfo | None = None
        """The description of the stream before the latest jump restarted it."""

    @property
    def overview(self) -> Overview | None:
        return self._pass.overview if self._pass else self._stored and self._stored.overview

    @property
    def span(self) -> tuple[float, float]:
        start_s = 0.0 if self._stored else self._stream.plan.start_s
        return start_s, max(self._stream.info.end_s or 0.0, start_s + 1e-3)

    @property
    def is_scanning(self) -> bool:
        return self._pass is not None and not self._pass.finished

    @property
    def scanned(self) -> float:
        """From 0 to 1."""
        return self._share_of(self.span[1]) if self.is_scanning else 1.0

    @property
    def failure(self) -> str:
        return self._pass.failure if self._pass else ""

    @property
    def is_jumping(self) -> bool:
        stream, target = self._stream, self._target
        if target is None:
            return False
        if not self._is_sent or stream.info is self._left:
            return True
        return stream.engine.now < target - _NEAR_S and not stream.ended

    @property
    def position(self) -> float:
        """The stream's time or, during a jump, where it is going."""
        now = self._stream.engine.now
        return (
            now
            if self._target is None
            else self._target
            if self.is_jumping
            else max(now, self._target)
        )

    @property
    def activity(self) -> str:
        """What a jump is waiting for."""
        if self._target is None or not self.is_jumping:
            return ""
        if not self._is_sent:
            return f"running ahead to {clock(self._target)}: {self._share_of(self._target):.0%}"
        if self._stream.info is self._left or self._stream.engine.is_repeating:
            return f"going to {clock(self._target)}"
        return f"running ahead to {clock(self._target)}, at {clock(self._stream.engine.now)}"

    def attend(self) -> None:
        """Call it often while the stream is on screen."""
        if not self._is_open and self._stream.info.seekable:
            self._open()
        if not self._is_sent:
            self._send_jump()
        elif self._target is not None and not self.is_jumping and self.position > self._target:
            self._target = None
        if self._pass and self._pass.finished and not self._is_compared:
            self._compare(self._pass)

    def leave(self) -> None:
        """Stop a pass that nobody is waiting for, so that a ward does not gather processes."""
        if self.is_scanning and self._is_sent and self._stream.engine.earlier is not self._pass:
            self.close()
            self._pass, self._is_open = None, False

    def close(self) -> None:
        if self._pass:
            self._pass.close()

    def jump(self, t: float) -> None:
        end_s = self._stream.info.end_s
        was_arrived = not self.is_jumping
        before = self.position
        self._target = target = max(min(t, math.inf if end_s is None else end_s - 0.5), 0.0)
        if self._stream.link.acknowledges and was_arrived and 0 <= target - before <= LEAD_IN_S:
            self._stream.control(wire.Hurry(self._stream.key, target))
        else:
            self._is_sent = False
            self.attend()

    def _open(self) -> None:
        stream, self._is_open = self._stream, True
        plan = stream.plan
        if not stream.link.acknowledges or stream.info.end_s is None:
            return
        stored = plan.stored_run()
        if (
            stored
            and stored.overview
            and (plan.as_recorded or stored.is_repeated_by(stream.chain, plan.options.profile))
        ):
            self._stored = stored
        elif self._may_scan:
            self._pass = BackgroundPass(plan)

    def _share_of(self, t: float) -> float:
        start_s, reached_s = self.span[0], self.overview.end_s if self.overview else -math.inf
        return min(max((reached_s - start_s) / max(t - start_s, 1e-3), 0.0), 1.0)

    def _send_jump(self) -> None:
        stream, target, first_s = self._stream, self._target, self.span[0]
        assert target is not None
        earlier = self._stored or (self._pass if not self.failure else None)
        if stream.plan.as_recorded and (earlier is None or target < first_s):
            earlier, first_s = stream.plan.stored_run(), 0.0
        if target < first_s or not stream.link.acknowledges:
            # Nothing ran before this, or others share the publisher: the detectors start afresh.
            earlier, start_s = None, target
        elif earlier is None:
            start_s = first_s
        elif earlier is self._pass and self.is_scanning and self._share_of(target) < 1:
            return
        else:
            lead_in_s = _TISSUE_LEAD_IN_S if stream.info.is_tissue else LEAD_IN_S
            start_s = max(target - lead_in_s, first_s)
        is_on_the_way = not stream.engine.is_repeating and stream.info.t <= first_s
        if (
            earlier is None
            and start_s == first_s
            and is_on_the_way
            and stream.engine.now < target
            and stream.info is not self._left
        ):
            self._left = None
        else:
            # From the very start the detectors give the same, and have all of their views.
            stream.engine.earlier = (
                earlier if start_s > first_s or stream.plan.as_recorded else None
            )
            self._left = stream.info
            if self._pass:
                self._pass.interrupt()
            stream.control(wire.Seek(stream.key, start_s))
        if stream.link.acknowledges:
            stream.control(wire.Hurry(stream.key, target))
        self._is_sent = True

    def _compare(self, finished: BackgroundPass) -> None:
        self._is_compared, plan = True, self._stream.plan
        stored = None if plan.as_recorded or finished.failure else plan.stored_run()
        if stored and not stored.restarts:
            differences = Differences(stored.alerts(), plan.start_s)
            for alert in finished.overview.alerts:
                differences.add(alert)
            differences.pass_time(finished.overview.end_s)
            if differences.count:
                self._stream.announce(Note(self.position, differences.total, TOTAL_TOPIC))


def _can_be_read_again(spec: str) -> bool:
    """Not a pipe, whose data would go to whichever reader came first."""
    return identify(spec) is not STDIN and not (Path(spec).exists() and not Path(spec).is_file())

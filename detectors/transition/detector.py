"""One alert for each change in the indicators."""

from __future__ import annotations

from collections import deque

from detectors.base import Detector
from detectors.transition.drift import page_hinkley
from sources.events import Beat, Tick

_FLOORS = {
    "interval": 0.02,
    "skewness": 0.6,
    "benford_ks": 0.1,
    "lyapunov": 0.04,
    "entropy_delta": 0.1,
}


class Transition(Detector):
    """Raises `transition` when the indicators leave their running baselines together."""

    threshold: float = 12.0
    hold_s: float = 30.0

    def start(self) -> None:
        from river import stats

        self._means = {name: stats.EWMean(0.02) for name in _FLOORS}
        self._counts = dict.fromkeys(_FLOORS, 0)
        self._test = page_hinkley()(min_instances=1, delta=3, threshold=self.threshold, mode="up")
        self._recent: deque[float] = deque(maxlen=4 * self.stream.sites)
        self._beats, self._changed_s = 0, 0.0

    def on_beat(self, beat: Beat) -> None:
        if beat.interval:
            self._recent.append(beat.interval)
            self._beats += 1
            if self.stream.sites == 1 and self._beats % 4 == 0:
                self._step()

    def on_tick(self, tick: Tick) -> None:
        if self.stream.sites > 1 and self._recent:
            self._step()

    def _step(self) -> None:
        values = {**self.readings, "interval": sum(self._recent) / len(self._recent)}
        score, moved = 0.0, []
        for name, floor in _FLOORS.items():
            if (value := values.get(name)) is not None:
                self._counts[name] += 1
                usual = self._means[name].get()
                z = abs(value - usual) / floor / (3 if name == "interval" else 1)
                if self._counts[name] > 8:
                    score += z
                    if z > 1.5:
                        moved.append(f"{name} went from {usual:.2f} to {value:.2f}")
                self._means[name].update(value)
        self._test.update(score)
        if self._test.drift_detected:
            self._changed_s = self.now
            self.alert("transition", True, "; ".join(moved))
        elif self.now - self._changed_s > self.hold_s:
            self.alert("transition", False, "the indicators have settled")

"""What ICD rules share: rate zones, discriminators, the episode, tiered therapy and markers."""

from __future__ import annotations

import math
from collections import deque
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta

from detectors.base import Detector, SettingError
from sources.events import THERAPY_DELAY_S, Beat, Therapy, Tick

Zone = Literal["slow", "vt", "vf"]
"""The rate zone of an interval: `slow`, `vt` or `vf`."""
Verdict = tuple[Literal["vt", "vf"], str]
"""The rhythm that was detected, `vt` or `vf`, and why."""
Counter = tuple[str, float, float]
"""A label, a value, and the limit at which it acts."""

Count = Annotated[int, Meta(ge=1, le=1000)]
CountOrOff = Annotated[int, Meta(ge=0, le=1000)]
Milliseconds = Annotated[float, Meta(ge=0, le=2000)]

_MARKERS = 64
_SENSED = {"slow": "VS", "vt": "TS", "vf": "FS"}
_STRONGEST_SHOCK = 100.0


class DeviceView(NamedTuple):
    markers: tuple[tuple[float, str], ...]
    """VS, TS, FS: sensed in the slow, VT or VF zone. TD, FD: VT or VF detected. TP: a pacing
    pulse. CD: a shock. EE: the end of the episode."""
    counters: tuple[Counter, ...]


class Device(Detector):
    """A defibrillator without its detection rule. A subclass supplies `decide`.

    Parameters
    ----------
    site
        The site that is sensed, on tissue; 0 is the top left one.
    vf_ms, vt_ms
        A shorter interval, in milliseconds, is in the VF or the VT zone. `vt_ms=0` turns that zone
        off.
    stability_ms
        How far a stable interval may lie from each of the previous three. 0 turns the test off.
    onset_percent
        Onset is sudden if four intervals are under this share of the four before, or if it was not
        seen. VT needs a sudden onset. 0 turns the test off.
    end_count
        Slow intervals in a row that end an episode.
    silence_s
        This many seconds without an interval also end it, and clear the counts.
    therapy
        False to detect without treating.
    atp_bursts, vf_atp_bursts
        Bursts of anti-tachycardia pacing that VT, and VF, get before a shock.
    atp_pulses, atp_percent
        A burst's pulses, and the first burst's cycle as a share of the last four intervals' mean.
    atp_step_ms, atp_min_ms
        Each further burst is this much faster, down to this cycle.
    max_shocks
        The most shocks in one episode.
    shock_strength, shock_growth
        The first shock, as a multiple of the simulator's standard one, and the factor for each
        further one.
    shock_blanking_ms, pace_blanking_ms
        Nothing is sensed during delivered therapy, or for this long after it.

    Examples
    --------
    >>> class Hasty(Device):
    ...     def decide(self, zone):
    ...         return ("vf", "one fast interval") if zone == "vf" else None
    >>> [each.kind for each in Hasty().update(Beat(1.0, interval=0.2))]
    ['icd_vf', 'shock']
    """

    site: Annotated[int, Meta(ge=0)] = 0
    vf_ms: Milliseconds = 320.0
    vt_ms: Milliseconds = 400.0
    stability_ms: Milliseconds = 40.0
    onset_percent: Annotated[float, Meta(ge=0, le=100)] = 81.0
    end_count: Count = 8
    silence_s: Annotated[float, Meta(ge=2, le=3600)] = 10.0

    therapy: bool = True
    atp_bursts: CountOrOff = 2
    vf_atp_bursts: CountOrOff = 0
    atp_pulses: Annotated[int, Meta(ge=1, le=100)] = 8
    atp_percent: Annotated[float, Meta(ge=10, le=100)] = 88.0
    atp_step_ms: Milliseconds = 10.0
    atp_min_ms: Annotated[float, Meta(ge=20, le=2000)] = 200.0
    max_shocks: CountOrOff = 6
    shock_strength: Annotated[float, Meta(ge=0, le=_STRONGEST_SHOCK)] = 1.0
    shock_growth: Annotated[float, Meta(ge=1, le=100)] = 1.5
    shock_blanking_ms: Milliseconds = 520.0
    pace_blanking_ms: Milliseconds = 240.0

    def decide(self, zone: Zone) -> Verdict | None:
        """Count the newest of `intervals_ms`, which lies in `zone`, and say if that detects."""
        raise NotImplementedError

    def reset_counts(self) -> None:
        """Start counting afresh: at the start, after each detection, and after an episode."""

    def counters(self) -> tuple[Counter, ...]:
        """The rule's counts, for the dashboard."""
        return ()

    def start(self) -> None:
        if self.site >= self.stream.sites:
            raise SettingError(f"{self.name}.site must be under {self.stream.sites}")
        self.intervals_ms: deque[float] = deque(maxlen=8)
        self.episode: Zone | None = None
        """The worst rhythm detected since the episode began."""
        self._markers: deque[tuple[float, str]] = deque(maxlen=_MARKERS)
        self._blanked_until_s = self._therapy_due_s = -math.inf
        self._slow_run = 0
        self._start_listening()

    @property
    def stable(self) -> bool:
        """Whether the newest interval is near each of the three before it."""
        *previous, newest = list(self.intervals_ms)[-4:]
        limit_ms = self.stability_ms or math.inf
        return all(round(abs(newest - each), 3) <= limit_ms for each in previous)

    @property
    def sudden(self) -> bool:
        """Whether the present fast rhythm began abruptly. Redetection does not ask."""
        return self._sudden or not self.onset_percent or self.episode is not None

    def on_beat(self, beat: Beat) -> None:
        if beat.site != self.site or beat.t < self._blanked_until_s:
            return
        self._check_silence()
        if beat.interval is None or beat.t - beat.interval < self._blanked_until_s:
            self._markers.append((beat.t, "VS"))
            return
        # To the microsecond, so that 320 ms is not read as 319.999….
        ms = round(beat.interval * 1000, 3)
        zone: Zone = "vf" if ms < self.vf_ms else "vt" if ms < self.vt_ms else "slow"
        self.intervals_ms.append(ms)
        self._heard_s = self.now
        self._judge_onset()
        self._slow_run = self._slow_run + 1 if zone == "slow" else 0
        if self.now > self._therapy_due_s and (verdict := self.decide(zone)):
            self._markers.append((beat.t, "FD" if verdict[0] == "vf" else "TD"))
            self._detect(*verdict)
            return
        self._markers.append((beat.t, _SENSED[zone]))
        if self.episode and self._slow_run >= self.end_count:
            self._end_episode(f"{self.end_count} slow intervals in a row")
            self.reset_counts()

    def on_tick(self, tick: Tick) -> None:
        self._check_silence()

    def on_therapy(self, therapy: Therapy) -> None:
        """Blank only for therapy that is really delivered, whoever asked for it."""
        if therapy.kind == "shock":
            self._markers.append((therapy.t, "CD"))
            until_s = therapy.t + self.shock_blanking_ms / 1000
        else:
            pulses = [therapy.t + index * therapy.cycle_s for index in range(therapy.pulses)]
            self._markers.extend((t, "TP") for t in pulses)
            until_s = pulses[-1] + self.pace_blanking_ms / 1000
        self._blanked_until_s = self._heard_s = max(self._blanked_until_s, until_s)
        self._slow_run = 0
        self.reset_counts()

    def view(self) -> DeviceView:
        markers = tuple(marker for marker in sorted(self._markers) if marker[0] <= self.now)
        ending = (("End", self._slow_run, self.end_count),) if self.episode else ()
        return DeviceView(markers, self.counters() + ending)

    def _start_listening(self) -> None:
        self.intervals_ms.clear()
        self._heard_s = self.now
        # An onset that was not seen is no reason to withhold therapy.
        self._sudden = True
        self._restart_tiers()
        self.reset_counts()

    def _restart_tiers(self) -> None:
        self._bursts = self._shocks = 0
        self._next_shock = self.shock_strength

    def _check_silence(self) -> None:
        if self.now - self._heard_s > self.silence_s:
            if self.episode:
                self._end_episode(f"no interval for {self.silence_s:g} s")
            self._start_listening()

    def _judge_onset(self) -> None:
        if len(recent := self.intervals_ms) == 8:
            last = recent[-1] + recent[-2] + recent[-3] + recent[-4]
            if 100 * last < self.onset_percent * (sum(recent) - last):
                self._sudden = True
            elif last >= 4 * self.vt_ms:
                self._sudden = False

    def _detect(self, rhythm: Zone, why: str) -> None:
        last = list(self.intervals_ms)[-4:]
        cycle_ms = sum(last) / len(last)
        # Within an episode, neither the alert nor the therapy steps back down.
        if self.episode != "vf":
            self.episode = rhythm
            self.alert(f"icd_{rhythm}", True, f"{why}; cycle {cycle_ms:.0f} ms", "high")
            if rhythm == "vf":
                self.alert("icd_vt", False, "redetected as VF")
        self.reset_counts()
        if self.therapy:
            self._treat(cycle_ms)

    def _treat(self, cycle_ms: float) -> None:
        if self._bursts < (self.vf_atp_bursts if self.episode == "vf" else self.atp_bursts):
            pace_ms = cycle_ms * self.atp_percent / 100 - self._bursts * self.atp_step_ms
            cycle_s = min(max(pace_ms, self.atp_min_ms) / 1000, 2.0)
            self.request_therapy("atp", pulses=self.atp_pulses, cycle_s=cycle_s)
            self._bursts += 1
        elif self._shocks < self.max_shocks:
            self.request_therapy("shock", strength=self._next_shock)
            self._next_shock = min(self._next_shock * self.shock_growth, _STRONGEST_SHOCK)
            self._shocks += 1
        else:
            return
        # Redetection must judge the rhythm that follows the therapy, not the one before it.
        self._therapy_due_s = self.now + THERAPY_DELAY_S

    def _end_episode(self, why: str) -> None:
        self._markers.append((self.now, "EE"))
        self.alert(f"icd_{self.episode}", False, why)
        self.episode = None
        self._restart_tiers()


class Window:
    """Counts how many of the last `size` intervals were fast."""

    def __init__(self, size: int) -> None:
        self._fast = deque([False] * size, maxlen=size)
        self.count = 0

    def push(self, fast: bool) -> int:
        self.count += fast - self._fast[0]
        self._fast.append(fast)
        return self.count


def require_at_most(name: str, settings: dict[str, Any], smaller: str, larger: str) -> None:
    """Refuse a count that its window could never reach."""
    if (count := settings[smaller]) > (limit := settings[larger]):
        raise SettingError(f"{name}.{smaller}={count} must not exceed {name}.{larger}={limit}")

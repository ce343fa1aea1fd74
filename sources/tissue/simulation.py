"""One run of a plan: steps the sheet, applies what falls due, and reports what it measures."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from sources.base import SourceError
from sources.events import Beat, Command, Event, Frame, Note, ParameterChange, Samples, Therapy
from sources.tissue import timing
from sources.tissue.frames import TRACED_AT, Levels, make_frame
from sources.tissue.grid import Field
from sources.tissue.plan import PACING_CYCLE, SAMPLE_MS, Plan, check_parameters
from sources.tissue.probes import Activations, electrogram_field, lead_field, probe_sites
from sources.tissue.sheet import Sheet
from sources.tissue.starts import start_spiral
from sources.tissue.stimuli import Train
from sources.tissue.timeline import Ramp, Timeline

if TYPE_CHECKING:
    from sources.tissue.amplifier import Amplifier

ECG_RATE_HZ = 1000 / SAMPLE_MS

_SAMPLES_PER_RAMP_MOVE = 25
_MOVES_PER_RAMP_REPORT = 5
_TIP_DELAY_SAMPLES = round(10 / SAMPLE_MS)
_SAME_TIP_CM = 0.5
_WILDEST_SWING = 5
"""In action-potential heights from rest. Beyond it the solution has blown up."""


class Simulation:
    def __init__(self, plan: Plan, tempo: float = 1.0) -> None:
        """`tempo` is the profile's, for sensing."""
        self._plan = plan
        settings, grid = plan.settings, plan.grid
        self.muscle = np.ones(grid.shape, np.bool_)
        for obstacle in settings.obstacles:
            self.muscle &= ~obstacle.mask(grid)
        self.sites = probe_sites(grid, settings.probes, self.muscle)
        if not self.sites:
            raise SourceError("every probe lies on an obstacle; shrink the obstacles or add probes")
        lead = lead_field(plan.model, grid, self.muscle, settings.ecg_at, settings.ecg_height_cm)
        self.sheet = Sheet(
            plan.model,
            plan.start_parameters,
            grid,
            obstacles=~self.muscle if settings.obstacles else None,
            probes=self.sites,
            lead_field=lead,
        )
        self._steps_per_sample = round(SAMPLE_MS / grid.dt_ms)
        self._step = 0
        self._timeline = Timeline(plan.parameters, plan.ramps)
        self._trains = [
            Train(self.sheet, self.muscle, pacing, self._step_at(pacing.at_s))
            for pacing in settings.pacing
        ]
        self._pacemaker = self._trains[0] if self._trains else None
        self._set_pacing()
        wanted = grid.cell_at(*TRACED_AT)
        self._voltage_site = min(self.sites, key=lambda site: math.dist(site, wanted))
        self._voltage_probe = self.sites.index(self._voltage_site)
        self._electrogram_field: Field | None = None
        if settings.beats == "electrogram":
            tip = settings.electrode.middle
            if not self.muscle[grid.cell_at(*tip)]:
                raise SourceError("the electrode lies on an obstacle, so it has no electrogram")
            self._electrogram_field = electrogram_field(plan.model, grid, self.muscle, tip)
        self._amplifier: Amplifier | None = None
        if settings.beats in ("ecg", "electrogram"):
            from sources.tissue import amplifier

            self._amplifier = amplifier.Amplifier(ECG_RATE_HZ, tempo)
        self._commands: list[Command] = []
        self._ready: list[Therapy] = []
        """Therapy that waits for a sensed beat."""
        self._probed: list[Beat] = []
        self._happened: list[Event] = []
        self._trace: list[Field] = []
        self.stimulated_s = -math.inf
        """When the latest pulse or shock was given."""

    @property
    def is_at_rest(self) -> bool:
        return not (self.sheet.voltage[self.muscle] > self._plan.model.threshold).any()

    @property
    def frame_s(self) -> float:
        return self._plan.settings.frame_ms / 1000

    def command(self, command: Command) -> None:
        bisect.insort(self._commands, command, key=lambda each: each.t)

    def events(self, watch: Callable[[Field], None] | None = None) -> Iterator[Event]:
        """A chunk of pseudo-ECG, then the events within it, then a frame; and so on.

        `watch` is shown the sheet's voltage at each sample.
        """
        plan, sheet = self._plan, self.sheet
        earlier = self._warm_up()
        voltages = sheet.voltage[tuple(np.transpose(self.sites))]
        self._activations = Activations(plan.model.threshold, plan.grid.dt_ms, voltages)
        yield self._frame(0.0, earlier)
        total = math.inf if plan.duration_s is None else round(plan.duration_s * ECG_RATE_HZ)
        done = 0
        while done < total:
            count = int(min(plan.settings.frame_ms / SAMPLE_MS, total - done))
            delay = min(count, _TIP_DELAY_SAMPLES)
            samples = self._take_samples(count - delay, watch)
            np.copyto(earlier, sheet.voltage)
            samples += self._take_samples(delay, watch)
            self._check_bounded()
            happened, self._happened = self._happened + self._pop_beats(), []
            yield Samples.of(done / ECG_RATE_HZ, ECG_RATE_HZ, *zip(*samples, strict=True))
            yield from sorted(happened, key=lambda event: event.known_at)
            done += count
            yield self._frame(done / ECG_RATE_HZ, earlier)

    def _take_samples(
        self, count: int, watch: Callable[[Field], None] | None
    ) -> list[tuple[float, ...]]:
        sheet, steps = self.sheet, self._steps_per_sample
        samples: list[tuple[float, ...]] = []
        while len(samples) < count:
            if watch:
                watch(sheet.voltage)
            samples.append(self._measure())
            quiet = 0 if watch else min(self._quiet_samples(), count - len(samples) + 1)
            if quiet:
                self._trace.append(sheet.advance(steps, quiet))
                self._step += steps * quiet
                voltages = self._trace[-1][steps - 1 : -1 : steps, self._voltage_probe]
                samples += zip(sheet.leads[:-1], voltages, strict=True)
            else:
                self._advance_one_sample()
        return samples

    def _quiet_samples(self) -> int:
        """How many the sheet can take in one go, because nothing senses it or changes it."""
        if self._plan.settings.beats != "probes" or self._trains or self._ready:
            return 0
        steps = self._steps_per_sample
        command = self._step_at(self._commands[0].t) if self._commands else math.inf
        until_move = _SAMPLES_PER_RAMP_MOVE - self._step // steps % _SAMPLES_PER_RAMP_MOVE
        stop = min(command, self._follow_timeline(), self._step + until_move * steps)
        return max(0, int(stop - self._step) // steps)

    def _measure(self) -> tuple[float, ...]:
        """A sample of each lead. The amplifier is given the one that beats are sensed in."""
        sheet, beats = self.sheet, self._plan.settings.beats
        leads: tuple[float, ...] = (sheet.leads[-1],)
        if beats in ("probes", "electrogram"):
            leads += (sheet.voltage[self._voltage_site],)
        if self._electrogram_field is not None:
            leads += (float(np.einsum("ij,ij", self._electrogram_field, sheet.voltage)),)
        if self._amplifier:
            self._amplifier.take(leads[-1])
        return leads

    def _pop_beats(self) -> list[Beat]:
        """With `beats = "ecg"` there are none: the source senses those."""
        self._read_probes()
        probed, self._probed = self._probed, []
        sensed = self._amplifier.pop_beats() if self._amplifier else []
        return {"probes": probed, "electrogram": sensed}.get(self._plan.settings.beats, [])

    def _read_probes(self) -> None:
        if self._trace and not self._amplifier:
            trace = np.concatenate(self._trace)
            self._probed += self._activations.beats(self._step - len(trace), trace)
        self._trace = []

    def _frame(self, t: float, earlier: Field) -> Frame:
        model, merge_cells = self._plan.model, _SAME_TIP_CM / self._plan.grid.dx_cm
        levels = Levels(model.resting_voltage, model.threshold, model.peak)
        return make_frame(t, self.sheet.voltage, earlier, levels, self.muscle, merge_cells)

    def _warm_up(self) -> Field:
        """Make the state at time 0, and return the voltage shortly before it."""
        plan, sheet = self._plan, self.sheet
        if plan.settings.start != "rest":
            start_spiral(sheet, plan, self.muscle)
        samples = round(plan.settings.warm_up_s * ECG_RATE_HZ) - _TIP_DELAY_SAMPLES
        # A sudden change would wipe a spiral out, so the parameters glide from their first values.
        ramps = [Ramp(key, 0, samples, value) for key, value in plan.parameters.items()]
        glide = Timeline(plan.start_parameters, ramps)
        for sample in range(0, samples, _SAMPLES_PER_RAMP_MOVE):
            if glide.move_to(sample):
                sheet.set_parameters(glide.values)
            sheet.advance(self._steps_per_sample * min(_SAMPLES_PER_RAMP_MOVE, samples - sample))
        earlier = sheet.voltage.copy()
        sheet.advance(_TIP_DELAY_SAMPLES * self._steps_per_sample)
        self._check_bounded()
        sheet.set_parameters(plan.parameters)
        return earlier

    def _advance_one_sample(self) -> None:
        end = self._step + self._steps_per_sample
        self._trains = [train for train in self._trains if not train.is_over(self._step)]
        if self._ready:
            self._time_therapy()
        for train in self._trains:
            train.sense(self._step)
        while self._step < end:
            stop = min(end, self._follow_timeline(), self._obey_commands())
            stop = min([stop, *(train.stimulate(self._step) for train in self._trains)])
            if stop == self._step + 1 and any(each.is_acting(self._step) for each in self._trains):
                self.stimulated_s = self._now
            self._trace.append(self.sheet.advance(int(stop) - self._step))
            self._step = int(stop)

    def _follow_timeline(self) -> float:
        """Ramps move in small stairs. Returns the step at which one next starts or ends."""
        timeline = self._timeline
        move, within = divmod(self._step, _SAMPLES_PER_RAMP_MOVE * self._steps_per_sample)
        corner = timeline.next_corner_s
        at_corner = corner < math.inf and self._step_at(corner) <= self._step
        if (at_corner or not within) and (changed := timeline.move_to(self._now)):
            self._apply(changed)
            for key in changed:
                if not timeline.is_ramping(key) or move % _MOVES_PER_RAMP_REPORT == 0:
                    self._happened.append(ParameterChange(self._now, key, timeline.values[key]))
        corner = timeline.next_corner_s
        return max(self._step + 1, self._step_at(corner)) if corner < math.inf else corner

    def _apply(self, changed: list[str]) -> None:
        self._set_pacing()
        if changed != [PACING_CYCLE]:
            self.sheet.set_parameters(self._timeline.values)

    def _set_pacing(self) -> None:
        if self._pacemaker:
            self._pacemaker.set_cycle(self._timeline.values[PACING_CYCLE])

    def _obey_commands(self) -> float:
        """Act on the commands that are due, and return the step of the next."""
        while self._commands:
            if (due := self._step_at(self._commands[0].t)) > self._step:
                return due
            command = self._commands.pop(0)
            if not isinstance(command, Therapy):
                self._change(command)
            elif not command.waits_for_beat:
                self._treat(command, self._step)
            elif command.site < (1 if self._amplifier else len(self.sites)):
                self._ready.append(replace(command, t=self._now))
            else:
                why = f"there is no site {command.site} to sense"
                self._happened.append(timing.abort(command, self._now, why))
        return math.inf

    def _time_therapy(self) -> None:
        """Start or abort what falls due within the next sample."""
        self._read_probes()
        sensor = self._amplifier or self._activations
        until_s = self._time_of(self._step + self._steps_per_sample - 1)
        for ready in self._ready.copy():
            outcome = timing.outcome(ready, sensor.recent_s(ready.site), self._now, until_s)
            if outcome is not None:
                self._ready.remove(ready)
            if isinstance(outcome, Therapy):
                self._treat(outcome, self._step_at(outcome.t))
            elif outcome is not None:
                self._happened.append(outcome)

    def _treat(self, therapy: Therapy, step: int) -> None:
        electrode = self._plan.settings.electrode
        self._trains.append(Train.for_therapy(self.sheet, self.muscle, therapy, electrode, step))
        self._happened.append(replace(therapy, t=self._time_of(step)))

    def _change(self, change: ParameterChange) -> None:
        plan, asked = self._plan, {change.key: change.value}
        try:
            checked = check_parameters(plan.model, asked, "not changed", plan.parameters)
            plan.check_stable(self._timeline.values | checked)
        except SourceError as error:
            self._happened.append(Note(self._now, str(error), "parameter"))
            return
        self._timeline.set(change.key, change.value)
        self._apply([change.key])
        self._happened.append(replace(change, t=self._now))

    def _check_bounded(self) -> None:
        model, voltage = self._plan.model, self.sheet.voltage
        rest = model.resting_voltage
        swing = _WILDEST_SWING * (model.peak - rest)
        if not (rest - swing < voltage.min() and voltage.max() < rest + swing):
            raise SourceError(
                f"the {model.title} sheet blew up by {self._now:g} s; "
                "lower dt_ms, or choose milder parameters"
            )

    @property
    def _now(self) -> float:
        return self._time_of(self._step)

    def _time_of(self, step: int) -> float:
        return step / (self._steps_per_sample * ECG_RATE_HZ)

    def _step_at(self, t: float) -> int:
        """The first step that starts at or after `t`."""
        return math.ceil(t * ECG_RATE_HZ * self._steps_per_sample - 1e-4)

"""An array of electrodes as a source. Each electrode's site is its place in the file."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sources.base import Notify, SourceError, SourceOptions
from sources.events import MAX_SITES, StreamInfo
from sources.measured.electrodes.labels import are_bipolar, not_electrodes, shown_label
from sources.measured.electrodes.sensor import ElectrodeSensor
from sources.measured.electrodes.survey import survey_electrodes
from sources.measured.footage import Footage, Values, look_at_start
from sources.measured.layout import choose, no_activity, parse_grid, read_mask, read_positions
from sources.measured.source import MeasuredSource, Pass
from sources.playback.channels import find_channel
from sources.profiles import profile_named
from sources.tissue.frames import positions_of

_POLARITIES = {"unipolar": True, "bipolar": False}
_RATES_HZ = (200, 100_000)
_SENSED_HZ = 2000
_LEADS_SHOWN, _NAMES_LISTED = 4, 30


@dataclass(frozen=True)
class Electrodes:
    """What a file holds."""

    footage: Footage
    names: Sequence[str]
    """Of every channel in the file; empty for one that has none."""
    channels: Sequence[int]
    """Which of them each column of the footage is."""
    unit: str = ""
    grid: tuple[int, int] | None = None
    """Its rows and columns, if the file has them."""


class ElectrodeSource(MeasuredSource[Electrodes]):
    def _look(self, electrodes: Electrodes, options: SourceOptions, notify: Notify) -> None:
        names, stated_hz = electrodes.names, electrodes.footage.rate_hz
        _check(len(names), stated_hz)
        self.footage = electrodes.footage.at_most(_SENSED_HZ)
        positions, faults = _positions(electrodes, options), _unwanted(electrodes, options)
        first = None if options.channel is None else find_channel(names, options.channel, "it")
        wanted = [(at, site) for at, site in enumerate(electrodes.channels) if site not in faults]
        if not wanted:
            raise SourceError(f"it has no electrodes to use: {_listed(faults, names)}")
        is_unipolar = choose("--polarity", options.polarity, _POLARITIES)
        if is_unipolar is None and are_bipolar([names[site] for _, site in wanted]):
            is_unipolar = False
        columns, tempo = [at for at, _ in wanted], profile_named(options.profile).tempo
        survey = look_at_start(
            self.footage,
            lambda values, hz, _: survey_electrodes(values[:, columns], hz, is_unipolar, tempo),
        )
        if survey is None:
            raise no_activity("no electrode has activations above its noise", self.footage)
        faults |= {wanted[row][1]: fault for row, fault in survey.faults.items()}
        self._survey = survey
        self._columns = [at for at, site in wanted if site not in faults]
        self._titles = {site: _title(site, names) for _, site in wanted if site not in faults}
        shown = _shown(list(self._titles), first)
        self._shown = [list(electrodes.channels).index(site) for site in shown]
        polarity = "unipolar" if survey.method.is_unipolar else "bipolar"
        described = f"{len(self._titles)} {polarity} electrodes at {stated_hz:.6g} Hz"
        labels = tuple(map(shown_label, names))
        self.info = StreamInfo(
            0.0,
            description=described,
            unit=electrodes.unit,
            sites=len(names),
            leads=tuple(f"Electrode {_title(site, names)}" for site in shown),
            positions=positions,
            site_names=labels if any(labels) else (),
            left_out=tuple(sorted(faults)),
            apd_name="ARI",
        )
        guessed = ", by their shape; --polarity overrides that" if is_unipolar is None else ""
        notify(described + guessed)
        if faults:
            notify(f"left out {len(faults)} of {len(names)}: {_listed(faults, names)}")

    def new_pass(self) -> Pass:
        survey = self._survey
        sensor = ElectrodeSensor(self._titles, survey.sizes, survey.method, survey.cycle_s)
        return _ElectrodePass(sensor, self._columns, self._shown)


@dataclass
class _ElectrodePass(Pass):
    sensor: ElectrodeSensor
    columns: list[int]
    shown: list[int]

    def take(self, values: Values) -> tuple[Values, Values]:
        return values[:, self.columns], values[:, self.shown]


def _check(count: int, rate_hz: float) -> None:
    if count > MAX_SITES:
        raise SourceError(f"it has {count} electrodes, and the limit is {MAX_SITES}")
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise SourceError(
            f"electrograms need {_RATES_HZ[0]} to {_RATES_HZ[1]} samples a second, "
            f"and this has {rate_hz:.6g}"
        )


def _unwanted(electrodes: Electrodes, options: SourceOptions) -> dict[int, str]:
    """The channels that are left out unseen, with the reason for each."""
    count = len(electrodes.names)
    absent = set(range(count)) - set(electrodes.channels)
    faults = dict.fromkeys(absent, "empty, or at another rate")
    if (mask := read_mask(options.mask, electrodes.grid or (count,))) is None:
        return faults | not_electrodes(electrodes.names)
    return faults | dict.fromkeys(np.flatnonzero(~mask).tolist(), "masked")


def _positions(electrodes: Electrodes, options: SourceOptions) -> tuple[tuple[float, float], ...]:
    count = len(electrodes.names)
    if options.positions:
        return read_positions(options.positions, count)
    if not (grid := parse_grid(options.grid) or electrodes.grid):
        return ()
    if grid[0] * grid[1] != count:
        raise SourceError(f"--grid {options.grid} does not hold its {count} electrodes")
    return positions_of((divmod(site, grid[1]) for site in range(count)), grid)


def _shown(used: list[int], first: int | None) -> list[int]:
    """The electrodes whose waveforms are sent: the one asked for, and a few across the array."""
    if first is not None and first not in used:
        raise SourceError(f"--channel names electrode {first}, which is left out")
    spread = [used[(2 * at + 1) * len(used) // (2 * _LEADS_SHOWN)] for at in range(_LEADS_SHOWN)]
    return list(dict.fromkeys(spread if first is None else [first, *spread]))[:_LEADS_SHOWN]


def _title(site: int, names: Sequence[str]) -> str:
    label = shown_label(names[site])
    return f"{site} ({label})" if label not in ("", str(site)) else str(site)


def _listed(faults: dict[int, str], names: Sequence[str]) -> str:
    by_fault = defaultdict(list)
    for site in sorted(faults):
        by_fault[faults[site]].append(_title(site, names))
    return "; ".join(
        f"{fault}: {', '.join(titles[:_NAMES_LISTED])}{', …' * (len(titles) > _NAMES_LISTED)}"
        for fault, titles in by_fault.items()
    )

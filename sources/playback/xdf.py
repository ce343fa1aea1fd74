"""Playback of the ECG, or else the RR intervals, in an XDF file of Lab Streaming Layer."""

from __future__ import annotations

import io
from bisect import bisect_right
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.playback.channel_source import ChannelSource, Contents, Floats, Read, Run, explaining
from sources.playback.leads import MAX_ECG_LEADS, Channel, Leads, leads_beside
from sources.playback.limits import LONGEST_HOLE_S, check_rate
from sources.playback.stamps import Hole, SampleClock, fill_stamps
from sources.playback.xdf_choice import Choice, choose
from sources.playback.xdf_file import Place, Survey, blocks, survey, unpacked
from sources.playback.xdf_intervals import XdfIntervals
from sources.playback.xdf_markers import read_markers

_RATE_TOLERANCE = 0.01
_RATE_CHECK_S = 10.0


def open_xdf(location: str, options: SourceOptions, notify: Notify) -> Source:
    path = Path(location)
    with explaining(path, "XDF"):
        data = unpacked(path)

        def reopen() -> BinaryIO:
            return path.open("rb") if data is None else io.BytesIO(data)

        with reopen() as file:
            found = survey(file)
            choice = choose(found.streams, options.channel, location)
            if not choice.is_waveform(options):
                choice = choice._replace(columns=choice.columns[:1])
                return XdfIntervals(path, file, found, choice, options, notify)
    return XdfEcg(location, options, notify, reopen, found, choice)


class XdfEcg(ChannelSource):
    """Time counts the samples at the nominal rate. Stamps only show where some were lost."""

    format_name = "XDF"

    def __init__(
        self,
        location: str,
        options: SourceOptions,
        notify: Notify,
        reopen: Callable[[], BinaryIO],
        found: Survey,
        choice: Choice,
    ) -> None:
        self._reopen, self._survey, self._choice = reopen, found, choice
        super().__init__(location, options, notify)

    def _open(self) -> BinaryIO:
        return self._reopen()

    def _inspect(self, file: BinaryIO) -> Contents:
        stream = self._choice.stream
        if not (rate_hz := self._options.rate_hz or stream.rate_hz):
            raise SourceError(f"{self._path}: {stream.name} states no sampling rate; give --rate")
        rate_hz = check_rate(rate_hz, str(self._path))

        clock, frames, previous, damage = SampleClock(rate_hz), 0, 0.0, set()
        self._places: list[tuple[int, Place]] = []
        for block in blocks(file, stream):
            if block.follows_damage:
                damage.add(frames)
            if len(block.stamps):
                stamps = fill_stamps(block.stamps, previous, stream.step_s or 1 / rate_hz)
                clock.add(stamps)
                self._places.append((frames, block.place))
                frames, previous = frames + len(stamps), stamps[-1]
        if not frames:
            raise ValueError(f"{stream.name} holds no whole samples")
        clock.finish()

        runs = _runs(clock.holes, damage - {0, frames}, rate_hz)
        samples, stamps = np.array(clock.anchors).T
        firsts, origins_s = np.array([run[:2] for run in runs]).T
        run_of = np.searchsorted(firsts, samples, side="right") - 1
        times = origins_s[run_of] + (samples - firsts[run_of]) / rate_hz
        marks, notices = read_markers(file, self._survey.streams, stream, stamps, times)
        if 0 in damage:
            notices.append("samples at its start may be lost to damage")
        unbroken = np.diff(run_of) == 0
        counted_s, stamped_s = np.diff(times)[unbroken].sum(), np.diff(stamps)[unbroken].sum()
        if counted_s > _RATE_CHECK_S and abs(stamped_s / counted_s - 1) > _RATE_TOLERANCE:
            measured_hz = rate_hz * counted_s / stamped_s
            notices.append(f"its time stamps suggest {measured_hz:.5g} Hz, which --rate can set")
        channels, leads = self._channels(rate_hz)
        return Contents(
            channels=channels,
            leads=leads,
            frames=frames,
            frame_bytes=8 * len(stream.labels),
            runs=runs,
            marks=marks,
            notices=self._survey.notices + notices,
            missing=self._survey.missing or "its last samples are damaged" * (frames in damage),
        )

    def _channels(self, rate_hz: float) -> tuple[list[Channel], Leads]:
        """Numbered as `--channel` counts them. Other streams have clocks of their own."""
        stream, first, columns, _, is_ecg = self._choice
        channels = [Channel("", "", 0.0)] * first
        for column, label in enumerate(stream.labels):
            name = f"{stream.name} {column}" if len(stream.labels) > 1 else stream.name
            is_lead = is_ecg and column in columns
            channels.append(Channel(label.name or name, label.symbol, rate_hz, is_lead))
        ecg = tuple(first + column for column in columns[:MAX_ECG_LEADS])
        pulse = () if self._options.channel else leads_beside(ecg[0], channels).pulse
        return channels, Leads(ecg, pulse)

    def _reader(self) -> Read:
        return self._read

    def _read(self, file: BinaryIO, first: int, count: int) -> list[Floats]:
        start, place = self._places[bisect_right(self._places, first, key=lambda p: p[0]) - 1]
        columns = [index - self._choice.first for index in self.contents.leads.channels]
        parts, reached = [], start
        for block in blocks(file, self._choice.stream, place):
            parts.append(block.values[:, columns].astype(np.float32))
            if (reached := reached + len(block.values)) >= first + count:
                return list(np.concatenate(parts)[first - start :][:count].T)
        raise ValueError("it has been truncated")


def _runs(holes: list[Hole], damage: set[int], rate_hz: float) -> list[Run]:
    runs, lengths_s = [Run()], dict(holes)
    for at in sorted(lengths_s.keys() | damage):
        length_s = lengths_s.get(at, 0.0)
        reason = f"the time stamps {'jump' if length_s > 0 else 'go back'} {abs(length_s):.3g} s"
        # Whole samples, and one at least, so that sensing sees the hole too.
        missing = max(1, round(min(max(length_s, 0), LONGEST_HOLE_S) * rate_hz))
        t = runs[-1].t + (at - runs[-1].first + missing) / rate_hz
        runs.append(Run(at, t, "the file is damaged here" if at in damage else reason))
    return runs

"""What the readers of files that hold sampled channels have in common."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.events import Annotation, Event, Gap, Note, Samples, StreamInfo
from sources.playback.channels import describe_channel
from sources.playback.leads import Channel, Leads, frames_per_chunk, hold
from sources.playback.marks import interleave, marks_from, within
from sources.profiles import DEFAULT_PROFILE
from sources.sensing import sense
from sources.streams import FILE_TOPIC, split_samples

_CHUNK_BYTES = 1 << 21

Floats = NDArray[np.floating]
Read = Callable[[BinaryIO, int, int], Sequence[Floats]]
"""From the open file, a first frame and a number of frames, to each played lead's values."""


class Run(NamedTuple):
    """An unbroken stretch, which lasts until the next one's first frame."""

    first: int = 0
    t: float = 0.0
    reason: str = ""
    """For the gap that comes before it."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What a file holds. A frame is the least that can be read: a sample, or a data record."""

    channels: Sequence[Channel]
    leads: Leads
    frames: int
    frame_bytes: float
    samples_per_frame: int = 1
    """Of the first lead."""
    runs: Sequence[Run] = (Run(),)
    marks: Sequence[Annotation] = ()
    """In order of time."""
    notices: Sequence[str] = ()
    missing: str = ""
    """What a file that was cut short lacks."""


@contextmanager
def explaining(path: Path, format_name: str) -> Iterator[None]:
    """Turns what a damaged file raises into one line."""
    try:
        with np.errstate(all="ignore"):
            yield
    except SourceError:
        raise
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror or error}") from None
    except (ValueError, ArithmeticError, IndexError, zlib.error) as error:
        raise SourceError(f"{path} cannot be read as {format_name}: {error}") from None


def cut_short_note(t: float, missing: str) -> Note:
    return Note(t, f"the file ends here; {missing}", FILE_TOPIC)


class ChannelSource(Source):
    """A format's subclass says what a file holds and reads frames. Both may raise `ValueError`."""

    format_name: str

    def __init__(self, location: str, options: SourceOptions, notify: Notify) -> None:
        self._path, self._options = Path(location), options
        self.name = self._path.stem
        with explaining(self._path, self.format_name), self._open() as file:
            self.contents = contents = self._inspect(file)
            if contents.frames < 1:
                raise ValueError("it holds no samples")
        index = contents.leads.ecg[0]
        self._first = first = contents.channels[index]
        self._frame_s = contents.samples_per_frame / first.rate_hz
        last = contents.runs[-1]
        self.end_s = last.t + (contents.frames - last.first) * self._frame_s
        self._marks, outside = within(contents.marks, self.end_s)
        self._description = describe_channel(first.name, index, first.rate_hz, first.is_ecg)

        if options.rate_hz not in (None, first.rate_hz):
            notify(f"{self.name}: --rate is ignored, since the header states the rate")
        further = contents.leads.describe_further([each.name for each in contents.channels])
        notify(f"{self.name}: {self._description}{further}")
        for notice in (*contents.notices, *outside):
            notify(f"{self.name}: {notice}")
        if contents.missing:
            notify(f"{self.name} is cut short: {contents.missing}; playing {self.end_s:.6g} s")

    @abstractmethod
    def _inspect(self, file: BinaryIO) -> Contents: ...

    @abstractmethod
    def _reader(self) -> Read:
        """Each pass has its own, and asks it for later and later frames."""

    def _open(self) -> AbstractContextManager[BinaryIO]:
        return self._path.open("rb")

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        return sense(self.unsensed(start_s), self._options.sensing)

    def unsensed(self, start_s: float) -> Iterator[Event]:
        contents = self.contents
        yield StreamInfo(
            start_s,
            profile=self._options.profile or DEFAULT_PROFILE,
            kind="ecg",
            description=self._description,
            rate_hz=self._first.rate_hz,
            unit=self._first.unit,
            end_s=self.end_s,
            seekable=True,
            leads=tuple(contents.channels[index].name for index in contents.leads.channels),
            pulse_leads=contents.leads.pulse_leads,
        )
        late = yield from interleave(self._chunks(start_s), marks_from(self._marks, start_s))
        if start_s < self.end_s:
            yield from late
        if contents.missing:
            yield cut_short_note(max(start_s, self.end_s), contents.missing)

    def _chunks(self, start_s: float) -> Iterator[Samples | Gap]:
        contents, frame_s, rate_hz = self.contents, self._frame_s, self._first.rate_hz
        runs, read = contents.runs, self._reader()
        step = frames_per_chunk(frame_s, rate_hz, len(contents.leads.channels))
        step = max(1, min(step, int(_CHUNK_BYTES / contents.frame_bytes)))
        for at in range(max(0, bisect_right(runs, start_s, key=lambda run: run.t) - 1), len(runs)):
            first, origin_s, _ = runs[at]
            end = runs[at + 1].first if at + 1 < len(runs) else contents.frames
            for index in range(first + max(0, int((start_s - origin_s) / frame_s)), end, step):
                # Opened for each chunk, so that many streams do not use up the file handles.
                with explaining(self._path, self.format_name), self._open() as file:
                    stored = read(file, index, min(step, end - index))
                    leads = [_valid(hold(values, len(stored[0]))) for values in stored]
                chunk = Samples.of(origin_s + (index - first) * frame_s, rate_hz, *leads)
                if rest := split_samples(chunk, start_s)[1]:
                    yield rest
            if at + 1 < len(runs):
                yield Gap(max(start_s, origin_s + (end - first) * frame_s), runs[at + 1].reason)


def read_exactly(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise ValueError("it has been truncated")
    return data


def _valid(values: Floats) -> Floats:
    single = values.astype(np.float32)
    single[np.isinf(single)] = np.nan
    return single

"""Marks made on a file. They are kept beside it, so the file itself is never written to."""

from __future__ import annotations

import codecs
import errno
import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import msgspec
import platformdirs

from sources.base import Notify, Source, SourceError
from sources.events import Command, Event, Mark, Seconds, StreamInfo
from sources.registry import MARKS_SUFFIX, RECORDING, STDIN, WFDB, identify
from sources.scenario import UNREADABLE
from sources.streams import with_marks

FOLDER_VARIABLE = "CARDIOMON_MARKS"
"""Where to keep the marks that cannot be kept beside their file."""


class _Line(msgspec.Struct, frozen=True, omit_defaults=True):
    v: Literal[1]
    t: Seconds
    text: str = ""
    stream: str | None = None
    """In a recording, which can hold several."""


class MarkFile:
    """JSON lines in FILE.marks or, if that folder is read-only, in the user's data folder."""

    def __init__(self, file: Path | None, identity: str, stream: str | None) -> None:
        folder = (
            os.environ.get(FOLDER_VARIABLE) or platformdirs.user_data_path("cardiomon") / "marks"
        )
        digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:12]
        private = Path(folder, f"{Path(identity).name[:40]}-{digest}{MARKS_SUFFIX}")
        self._paths = [Path(f"{file}{MARKS_SUFFIX}"), private] if file else [private]
        self._stream = stream

    @classmethod
    def of(cls, spec: str, channel: str | None = None) -> MarkFile | None:
        """None for a source that is made anew each time, such as a scenario or a device."""
        kind, file = identify(spec), Path(spec)
        if kind.name == "physionet":
            return cls(None, spec, None)
        if kind.prefix or kind.is_scenario or kind is STDIN:
            return None
        if kind is WFDB:
            from sources.playback.wfdb_record import record_path

            file = Path(f"{record_path(spec)}.hea")
        if not file.is_file():
            return None
        return cls(file, str(file.resolve()), channel if kind is RECORDING else None)

    def read(self, notify: Notify = lambda text: None) -> list[Mark]:
        """In order of time. What cannot be read is told, and does not stop the file playing."""
        marks = set()
        for path in self._paths:
            try:
                lines = {
                    number: _parse(text) for number, text in enumerate(_lines(path), 1) if text
                }
            except SourceError as error:
                notify(f"{error}; its marks are left out")
                continue
            marks |= {mark for line in lines.values() if (mark := self._own(line))}
            if bad := [number for number, line in lines.items() if line is None]:
                more = f" and {len(bad) - 1} more" if bad[1:] else ""
                notify(f"{path}: left out line {bad[0]}{more}, which is not a mark of version 1")
        return sorted(marks, key=lambda mark: (mark.t, mark.text))

    def add(self, mark: Mark) -> Path:
        """Returns where it was written."""
        line = msgspec.json.encode(_Line(1, mark.t, mark.text, self._stream)).decode()
        for path in self._paths:
            try:
                _rewrite(path, lambda lines: [*lines, line])
                return path
            except SourceError as error:
                failure = error
        raise failure

    def remove(self, mark: Mark) -> bool:
        """False if it is not kept here."""

        def without(lines: list[str]) -> list[str]:
            return [text for text in lines if self._own(_parse(text)) != mark]

        holding = [path for path in self._paths if without(lines := _lines(path)) != lines]
        for path in holding:
            _rewrite(path, without)
        return bool(holding)

    def set_aside(self) -> None:
        """For when a new file takes the old one's name."""
        for path in filter(Path.exists, self._paths):
            path.replace(f"{path}.old")

    def _own(self, line: _Line | None) -> Mark | None:
        return Mark(line.t, line.text) if line and line.stream in (None, self._stream) else None


def _parse(text: str) -> _Line | None:
    try:
        return msgspec.json.decode(text, type=_Line)
    except UNREADABLE:
        return None


def _lines(path: Path) -> list[str]:
    # Path.is_file raises for a name that is too long.
    if not os.path.isfile(path):  # noqa: PTH113
        return []
    try:
        data = path.read_bytes()
        is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise SourceError(f"{path} is not in UTF-8") from None
    # Not splitlines, which also splits at characters that a JSON string may hold.
    return [line.strip() for line in text.replace("\r\n", "\n").replace("\r", "\n").split("\n")]


def _rewrite(path: Path, change: Callable[[list[str]], list[str]]) -> None:
    """The old file stays whole until the new one is."""
    text = "".join(f"{line}\n" for line in change(_lines(path)) if line)
    draft = Path(f"{path}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # The system lets root write anywhere, but a read-only folder is meant to stay as it is.
        if not path.parent.stat().st_mode & 0o222:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        with draft.open("w", encoding="utf-8") as file:
            try:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            except OSError:
                draft.unlink()
                raise
        draft.replace(path)
    except OSError as error:
        raise SourceError(f"cannot write {path}: {error.strerror}") from None


class Marked(Source):
    """Another source, with the marks that are kept beside its file."""

    def __init__(self, source: Source, kept: MarkFile, notify: Notify) -> None:
        self.name, self._source, self._kept = source.name, source, kept
        kept.read(notify)

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        # Read again each time, since marks are added while it plays.
        marks = [mark for mark in self._kept.read() if mark.t >= start_s]
        events = self._source.events(start_s)
        return _merged(iter(events), marks) if marks else events

    def command(self, command: Command) -> None:
        self._source.command(command)


def _merged(events: Iterator[Event], marks: list[Mark]) -> Iterator[Event]:
    if isinstance(info := next(events, None), StreamInfo):
        yield info
        within = (mark for mark in marks if info.end_s is None or mark.t <= info.end_s)
        others = (each for each in events if type(each) is not Mark or each not in marks)
        yield from with_marks(others, within)

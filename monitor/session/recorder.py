"""Writes a session to MCAP, so that a crash costs at most the last moment."""

from __future__ import annotations

import contextlib
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from msgspec.structs import replace

from detectors.outputs import Alert
from monitor.engine import Item
from monitor.review.marks import MarkFile
from monitor.review.stored import header_of
from monitor.session.recording import Recording
from monitor.session.stream import Stream
from sources.base import SourceError
from sources.recording.format import StreamHeader

_FLUSH_S = 0.4


def check_target(path: Path, overwrite: bool, inputs: list[str]) -> None:
    """Refuse a bad `--record` before any source is opened."""
    if path.exists():
        if any(Path(spec).is_file() and path.samefile(spec) for spec in inputs):
            raise SourceError(f"{path} is being played; record to another file")
        if not overwrite:
            raise SourceError(f"{path} exists already; add --overwrite to replace it")
    elif not path.parent.is_dir():
        raise SourceError(f"cannot record to {path}: there is no folder {path.parent}")
    elif path.suffix.lower() != ".mcap":
        raise SourceError(f"cannot record to {path}: the name must end in .mcap to be replayed")


class Recorder:
    """Writes every stream. If that fails it raises the alert `recording_failed`, and stops."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = path
        self.failure = ""
        self._files = contextlib.ExitStack()
        self._file = self._files.enter_context(path.open("wb" if overwrite else "xb"))
        if old_marks := MarkFile.of(str(path)):
            old_marks.set_aside()
        self._told: set[str] = set()
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._attempt(self._begin)
        threading.Thread(target=self._keep_flushing, name="recorder", daemon=True).start()

    def emit(self, stream: Stream, items: list[Item]) -> None:
        if items:
            self._attempt(lambda: self._write(stream, items))
        if self.failure and stream.name not in self._told:
            self._told.add(stream.name)
            now = stream.engine.now
            stream.announce(Alert(now, "recording_failed", "raised", "medium", self.failure))

    def close(self) -> None:
        self._attempt(self._finish)
        with contextlib.suppress(OSError):
            self._files.close()

    def _begin(self) -> None:
        self._recording = Recording(self._file, self._spare_file(), self._spare_file())
        self._recording.flush()

    def _spare_file(self) -> BinaryIO:
        """Beside the recording if it can be, since the temporary folder may be in memory."""
        try:
            return self._files.enter_context(tempfile.TemporaryFile(dir=self.path.parent))
        except OSError:
            return self._files.enter_context(tempfile.TemporaryFile())

    def _finish(self) -> None:
        self._closed.set()
        self._recording.finish()

    def _attempt(self, write: Callable[[], None]) -> None:
        with self._lock:
            if self.failure or self._closed.is_set():
                return
            try:
                write()
            except OSError as error:
                self.failure = f"cannot write {self.path.name}: {error.strerror}"

    def _keep_flushing(self) -> None:
        while not self._closed.wait(_FLUSH_S) and not self.failure:
            self._attempt(self._recording.flush)

    def _write(self, stream: Stream, items: list[Item]) -> None:
        if stream.name not in self._recording.tracks:
            self._recording.add_track(_header(stream))
        self._recording.tracks[stream.name].add(items, stream.engine.now)


def _header(stream: Stream) -> StreamHeader:
    if stream.plan.as_recorded and (stored := stream.plan.stored_run()):
        return replace(stored.header, name=stream.name, code="")
    return header_of(stream.name, stream.info, stream.chain)

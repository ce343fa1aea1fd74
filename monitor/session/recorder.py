"""Writes a session to MCAP, so that a crash costs at most the last moment."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import msgspec
from mcap.writer import IndexType, Writer

from detectors.base import settings_on
from detectors.outputs import Alert
from monitor.engine import Item, Result
from monitor.session.stream import Stream
from sources.base import SourceError
from sources.events import End
from sources.recording import format as layout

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
        self._file = path.open("wb" if overwrite else "xb")
        # Indexes would grow in memory without bound, and an unfinished file has none anyway.
        self._writer = Writer(self._file, index_types=IndexType.NONE)
        self._channels: dict[str, tuple[int, int]] = {}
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
            self._file.close()

    def _begin(self) -> None:
        self._writer.start(layout.PROFILE, f"cardiomon {version('cardiomon')}")
        self._writer.add_metadata(layout.PROFILE, {layout.VERSION_KEY: str(layout.VERSION)})
        self._flush()

    def _finish(self) -> None:
        self._closed.set()
        self._writer.finish()  # type: ignore[no-untyped-call]
        self._file.flush()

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
            self._attempt(self._flush)

    def _flush(self) -> None:
        self._writer.flush()  # type: ignore[no-untyped-call]
        # mcap keeps an entry for each chunk even when told to write no index.
        getattr(self._writer, "_Writer__chunk_indices", []).clear()

    def _write(self, stream: Stream, items: list[Item]) -> None:
        if stream.name not in self._channels:
            self._channels[stream.name] = self._register(stream)
        nanoseconds = max(round(stream.engine.now * 1e9), 0)
        for channel, data in zip(self._channels[stream.name], _encode(items), strict=True):
            if data:
                self._writer.add_message(channel, nanoseconds, data, nanoseconds)

    def _register(self, stream: Stream) -> tuple[int, int]:
        settings = {kind.name: settings_on(stream.info, kind, own) for kind, own in stream.chain}
        header = msgspec.json.encode(layout.StreamHeader(stream.name, settings), enc_hook=str)
        register = self._writer.register_channel
        metadata = {layout.HEADER_KEY: header.decode()}
        return (
            register(f"/{stream.name}/{layout.EVENTS}", "msgpack", 0, metadata),
            register(f"/{stream.name}/{layout.OUTPUTS}", "json", 0),
        )


def _encode(items: list[Item]) -> Iterator[bytes]:
    events = [item for item in items if not isinstance(item, Result | End)]
    outputs = [item for item in items if isinstance(item, Result)]
    yield msgspec.msgpack.encode(events) if events else b""
    yield msgspec.json.encode(outputs) if outputs else b""

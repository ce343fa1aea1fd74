"""`physionet:DB/RECORD`: download a record once, then play it from the cache."""

from __future__ import annotations

import contextlib
import email.utils
import hashlib
import http.client
import os
import re
import threading
import time
import urllib.error
import urllib.request
import uuid
from concurrent.futures import Future
from email.message import Message
from pathlib import Path, PurePosixPath
from typing import BinaryIO

import platformdirs

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.playback.leads import EVERY_CHANNEL, choose_leads
from sources.playback.wfdb_header import ABSENT, read_header
from sources.playback.wfdb_record import BEAT_ANNOTATORS, REFERENCE_ANNOTATOR
from sources.registry import EDF, WFDB, open_as

URL_VARIABLE = "CARDIOMON_PHYSIONET_URL"
CACHE_VARIABLE = "CARDIOMON_CACHE"
TIMEOUT_S = 15.0
RETRY_WAITS_S = (0.5, 2.0)
LONGEST_WAIT_S = 60.0
"""A server that asks for a longer wait is not tried again."""
ABSENCE_S = 86_400.0
"""How long a server's word that it lacks a file is believed."""
RECHECK_S = 2.0
"""How long a record that plays from the cache waits to hear of a file that was absent."""

_DEFAULT_URL = "https://physionet.org/files"
_DEFAULT_VERSION = "1.0.0"
_NAME = re.compile(r"\w[\w.+-]*", re.ASCII)
_PROGRESS_S = 2.0
_BLOCK_BYTES = 1 << 16


def open_physionet(location: str, options: SourceOptions, notify: Notify) -> Source:
    parts = location.removesuffix(".hea").split("/")
    if len(parts) < 2 or not all(map(_NAME.fullmatch, parts)):
        raise SourceError(f"physionet:{location} should be like physionet:mitdb/100")
    if len(parts) == 2 or not re.fullmatch(r"\d+(\.\d+)+", parts[1]):
        parts.insert(1, _DEFAULT_VERSION)
    folder, name = _Folder(PurePosixPath(*parts[:-1]), notify), parts[-1]
    if name.lower().endswith(".edf"):
        return open_as(EDF, str(folder.require(name)), options, notify)
    folder.require(f"{name}.hea")
    wanted = EVERY_CHANNEL if options.kind == "electrograms" else options.channel
    has_signal = _fetch_signal(folder, name, wanted)
    folder.fetch(f"{name}.{REFERENCE_ANNOTATOR}")
    if options.reference:
        folder.require(f"{name}.{options.reference}")
    if options.beats:
        folder.require(f"{name}.{options.beats}")
    elif not has_signal:
        for annotator in BEAT_ANNOTATORS:
            folder.fetch(f"{name}.{annotator}")
    return open_as(WFDB, str(folder.local / name), options, notify)


def _fetch_signal(folder: _Folder, name: str, channel: str | None) -> bool:
    """Fetch only the files with the chosen leads, or every segment of a record that has them."""
    header = read_header(folder.local / name)
    if header.segments:
        for segment in dict.fromkeys(each.name for each in header.segments):
            if segment != ABSENT:
                part = read_header(folder.require(f"{segment}.hea").with_suffix(""))
                for file in {signal.file for signal in part.signals if signal.format} - {ABSENT}:
                    folder.fetch(file)
        return True
    if not header.signals:
        return False
    leads = choose_leads(header.channels, channel, name)
    first, *further = dict.fromkeys(header.signals[index].file for index in leads.channels)
    if not folder.fetch(first):
        return False
    for file in further:
        # The reader says which leads it has to do without.
        with contextlib.suppress(SourceError):
            folder.fetch(file)
    return True


def _asked_wait_s(headers: Message) -> float | None:
    """`Retry-After`, in seconds or as a date. A date is by the server's clock, not by ours."""

    def seconds(name: str) -> float | None:
        with contextlib.suppress(ValueError, OverflowError):
            if date := email.utils.parsedate_tz(headers.get(name)):
                return email.utils.mktime_tz(date)
        return None

    if re.fullmatch(r"[0-9]+(\.[0-9]*)?", text := headers.get("Retry-After", "").strip()):
        return float(text)
    until = seconds("Retry-After")
    return None if until is None else max(0.0, until - (seconds("Date") or time.time()))


def _open_within(url: str, limit_s: float) -> http.client.HTTPResponse:
    """In a thread, since a socket's timeout does not cover looking up the server's name."""
    answer: Future[http.client.HTTPResponse] = Future()

    def ask() -> None:
        try:
            answer.set_result(urllib.request.urlopen(url, timeout=TIMEOUT_S))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(limit_s)


class _Folder:
    """A folder on the server and its copy in the cache, where a file is whole or absent."""

    def __init__(self, remote: PurePosixPath, notify: Notify) -> None:
        base = (os.environ.get(URL_VARIABLE) or _DEFAULT_URL).rstrip("/")
        if not base.startswith(("http://", "https://")):
            raise SourceError(f"{URL_VARIABLE} must start with https:// or http://")
        cache = os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("cardiomon")
        self.local = Path(cache, "physionet", remote)
        self._url, self._notify = f"{base}/{remote}", notify
        self._server = hashlib.sha256(base.encode()).hexdigest()[:12]
        self._is_answering = True

    def require(self, name: str) -> Path:
        if not self.fetch(name, remember_absence=False):
            raise SourceError(
                f"{self._url}/{name} does not exist; check the name, "
                "or give the version, as in physionet:DB/1.0.1/RECORD"
            )
        return self.local / name

    def fetch(self, name: str, *, remember_absence: bool = True) -> bool:
        """False if the server has no such file. That is cached too, so replays need no network."""
        if not _NAME.fullmatch(name):
            raise SourceError(f"{self._url}: '{name}' is not the name of a file")
        if (self.local / name).is_file():
            return True
        if remember_absence and self._absences(name):
            return self._recheck(name)
        url = f"{self._url}/{name}"
        for wait_s in (*RETRY_WAITS_S, None):
            asked_s = None
            try:
                self._save(urllib.request.urlopen(url, timeout=TIMEOUT_S), name)
                return True
            except urllib.error.HTTPError as error:
                error.close()
                if error.code == 404:
                    if remember_absence:
                        self._note_absence(name)
                    return False
                if error.code in (401, 403):
                    raise SourceError(
                        f"{url} needs a login; download the record yourself"
                    ) from None
                cause = f"the server answered {error.code}"
                asked_s = _asked_wait_s(error.headers) if error.code in (429, 503) else None
            except (OSError, http.client.HTTPException, ValueError) as error:
                if getattr(error, "filename", None):
                    raise SourceError(
                        f"cannot write to {self.local}; set {CACHE_VARIABLE} to another folder"
                    ) from None
                cause = str(getattr(error, "reason", error))
            if asked_s is not None:
                cause += f" and asks for a wait of {asked_s:.0f} s"
                if wait_s is None or asked_s > LONGEST_WAIT_S:
                    raise SourceError(f"cannot download {url}: {cause}; try again after that")
                wait_s = max(wait_s, asked_s)
            if wait_s is not None:
                self._notify(f"{name}: {cause}; trying again")
                time.sleep(wait_s)
        raise SourceError(f"cannot download {url}: {cause}; check the network or {URL_VARIABLE}")

    def _absence(self, name: str) -> Path:
        """An empty file, dated when this server last said that it has no such file."""
        return self.local / f".{name}.absent-{self._server}"

    def _absences(self, name: str) -> list[Path]:
        """Of any server. Earlier releases named none."""
        return list(self.local.glob(f".{name}.absent*"))

    def _note_absence(self, name: str) -> None:
        # A cache that cannot be written to still plays.
        with contextlib.suppress(OSError):
            self._absence(name).touch()

    def _recheck(self, name: str) -> bool:
        """Ask again for a file that was absent, but only briefly: there may be no network."""
        with contextlib.suppress(OSError):
            if abs(time.time() - self._absence(name).stat().st_mtime) < ABSENCE_S:
                return False
        if not self._is_answering:
            return False
        try:
            self._save(_open_within(f"{self._url}/{name}", RECHECK_S), name)
            return True
        except (OSError, http.client.HTTPException, ValueError) as error:
            if isinstance(error, urllib.error.HTTPError):
                error.close()
                if error.code == 404:
                    self._note_absence(name)
                    return False
            self._is_answering = False
            cause = str(getattr(error, "reason", error)) or "no answer"
            self._notify(f"cannot ask again for {name} ({cause}); playing what is in the cache")
            return False

    def _save(self, response: http.client.HTTPResponse, name: str) -> None:
        path, partial = self.local / name, self.local / f".{name}.{uuid.uuid4().hex}.part"
        with response:
            if response.headers.get_content_type() == "text/html":
                raise ValueError("the server sent a web page instead")
            self.local.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    self._copy(response, file, path.name)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
        for absence in self._absences(name):
            absence.unlink(missing_ok=True)

    def _copy(self, response: http.client.HTTPResponse, file: BinaryIO, name: str) -> None:
        total = response.length
        self._notify(f"downloading {name}" + (f" ({total / 1000:,.0f} kB)" if total else ""))
        told_at = time.monotonic()
        while block := response.read1(_BLOCK_BYTES):
            file.write(block)
            if time.monotonic() - told_at > _PROGRESS_S:
                done = f"{file.tell() / total:.0%}" if total else f"{file.tell() / 1000:,.0f} kB"
                self._notify(f"downloading {name}: {done}")
                told_at = time.monotonic()
        if total is not None and file.tell() != total:
            raise ValueError("the download broke off")

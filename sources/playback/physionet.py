"""`physionet:DB/RECORD`: download a record once, then play it from the cache."""

from __future__ import annotations

import contextlib
import http.client
import os
import re
import time
import urllib.error
import urllib.request
import uuid
from pathlib import Path, PurePosixPath
from typing import BinaryIO

import platformdirs
import wfdb

from sources.base import Notify, Source, SourceError, SourceOptions
from sources.playback.leads import choose_leads
from sources.playback.wfdb_record import BEAT_ANNOTATORS, REFERENCE_ANNOTATOR, WfdbSource
from sources.playback.wfdb_signal import channels_of, read_header

URL_VARIABLE = "CARDIOMON_PHYSIONET_URL"
CACHE_VARIABLE = "CARDIOMON_CACHE"
TIMEOUT_S = 15.0
RETRY_WAITS_S = (0.5, 2.0)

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
        from sources.playback.edf import EdfSource

        return EdfSource(str(folder.require(name)), options, notify)
    folder.require(f"{name}.hea")
    has_signal = _fetch_signal(folder, name, options.channel)
    folder.fetch(f"{name}.{REFERENCE_ANNOTATOR}")
    if options.reference:
        folder.require(f"{name}.{options.reference}")
    if options.beats:
        folder.require(f"{name}.{options.beats}")
    elif not has_signal:
        for annotator in BEAT_ANNOTATORS:
            folder.fetch(f"{name}.{annotator}")
    return WfdbSource(str(folder.local / name), options, notify)


def _fetch_signal(folder: _Folder, name: str, channel: str | None) -> bool:
    """Fetch only the files with the chosen leads, or every segment of a record that has them."""
    header = read_header(folder.local / name)
    if not header.n_sig:
        return False
    if isinstance(header, wfdb.MultiRecord):
        for segment in dict.fromkeys(header.seg_name):
            if segment != "~":
                part = read_header(folder.require(f"{segment}.hea").with_suffix(""))
                for file in set(getattr(part, "file_name", None) or ()) - {"~"}:
                    folder.fetch(file)
        return True
    leads = choose_leads(channels_of(header), channel, name)
    first, *further = dict.fromkeys(header.file_name[index] for index in leads.channels)
    if not folder.fetch(first):
        return False
    for file in further:
        # The reader says which leads it has to do without.
        with contextlib.suppress(SourceError):
            folder.fetch(file)
    return True


class _Folder:
    """A folder on the server and its copy in the cache, where a file is whole or absent."""

    def __init__(self, remote: PurePosixPath, notify: Notify) -> None:
        base = (os.environ.get(URL_VARIABLE) or _DEFAULT_URL).rstrip("/")
        if not base.startswith(("http://", "https://")):
            raise SourceError(f"{URL_VARIABLE} must start with https:// or http://")
        cache = os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("cardiomon")
        self.local = Path(cache, "physionet", remote)
        self._url, self._notify = f"{base}/{remote}", notify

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
        path, absent = self.local / name, self.local / f".{name}.absent"
        if path.is_file() or (remember_absence and absent.exists()):
            return path.is_file()
        url = f"{self._url}/{name}"
        for wait_s in (*RETRY_WAITS_S, None):
            try:
                self._download(url, path)
                return True
            except urllib.error.HTTPError as error:
                error.close()
                if error.code == 404:
                    if remember_absence:
                        absent.touch()
                    return False
                if error.code in (401, 403):
                    raise SourceError(
                        f"{url} needs a login; download the record yourself"
                    ) from None
                cause = f"the server answered {error.code}"
            except (OSError, http.client.HTTPException, ValueError) as error:
                if getattr(error, "filename", None):
                    raise SourceError(
                        f"cannot write to {self.local}; set {CACHE_VARIABLE} to another folder"
                    ) from None
                cause = str(getattr(error, "reason", error))
            if wait_s is not None:
                self._notify(f"{name}: {cause}; trying again")
                time.sleep(wait_s)
        raise SourceError(f"cannot download {url}: {cause}; check the network or {URL_VARIABLE}")

    def _download(self, url: str, path: Path) -> None:
        partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
        with urllib.request.urlopen(url, timeout=TIMEOUT_S) as response:
            if response.headers.get_content_type() == "text/html":
                raise ValueError("the server sent a web page instead")
            self.local.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    self._copy(response, file, path.name)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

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

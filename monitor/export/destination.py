"""Where an export's files go. They appear together and whole, or not at all."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from monitor.export.formats import FORMATS
from monitor.export.text import as_ascii, decimal
from sources.base import SourceError

_RECORD_NAME = re.compile(r"[-\w]+", re.ASCII)


def default_name(stream: str, from_s: float, to_s: float) -> str:
    """One that WFDB takes as a record's name, and that cannot lead out of its folder.

    >>> default_name("../bed 1", 60, 90.5), default_name("100", 0, math.inf)
    ('bed_1_60-90p5s', '100_0-end')
    """
    name = "_".join(_RECORD_NAME.findall(as_ascii(stream))).lstrip("-_")[:80] or "stream"
    end = "end" if math.isinf(to_s) else f"{decimal(to_s)}s"
    return f"{name}_{decimal(from_s)}-{end}".replace(".", "p")


class Destination:
    def __init__(
        self, output: str | Path | None, default: str, overwrite: bool, inputs: Iterable[Path]
    ) -> None:
        self._overwrite, self._inputs = overwrite, list(inputs)
        path = Path(output or ".")
        self.implied: str | None = None
        """The format that the output's suffix asks for."""
        if path.is_dir() or str(output).endswith(("/", os.sep)):
            self._named = path / default
        else:
            self._named = path
            suffixes = {each.suffix: name for name, each in FORMATS.items()}
            self.implied = suffixes.get(path.suffix.lower())
            if path.suffix and not self.implied:
                raise SourceError(f"{path}: the suffix must be {', '.join(suffixes)} or none")
        self.folder = self._named.parent
        self.existing_folder = path if path.is_dir() else path.parent
        """The folder, or its parent while it is still to be made."""
        if not self.existing_folder.is_dir():
            raise SourceError(f"{path}: there is no folder {self.existing_folder}")
        if self.folder.exists() and not self.folder.is_dir():
            raise SourceError(f"{self.folder} is not a folder")
        if not os.access(self.existing_folder, os.W_OK):
            raise SourceError(f"{self.existing_folder}: the folder cannot be written to")

    def paths(self, format_name: str) -> dict[str, Path]:
        """By ending."""
        endings = FORMATS[format_name].endings
        paths = {ending: self.folder / f"{self._named.stem}{ending}" for ending in endings}
        # WFDB's readers look for `.hea` in small letters.
        if format_name == self.implied != "wfdb":
            paths[endings[0]] = self._named
        return paths

    def check(self, formats: Iterable[str]) -> None:
        paths = []
        for name in formats:
            if name == "wfdb" and not _RECORD_NAME.fullmatch(self._named.stem):
                raise SourceError(
                    f"{self._named}: a WFDB record's name has only letters, digits, - and _"
                )
            paths += [path for path in self.paths(name).values() if os.path.lexists(path)]
        for path in paths:
            if path.exists() and any(
                each.exists() and path.samefile(each) for each in self._inputs
            ):
                raise SourceError(f"{path} belongs to the source; choose another --output")
            if path.is_dir():
                raise SourceError(f"{path} is a folder; choose another --output")
        if paths and not self._overwrite:
            raise SourceError(f"{paths[0]} exists; give --overwrite, or another --output")

    def install(self, drafts: Mapping[Path, Path]) -> list[Path]:
        """Move each path's draft into place, and undo it all if that fails.

        An older file without a draft goes too: its annotations would pass for the new record's.
        """
        written = [path for path, draft in drafts.items() if draft.exists()]
        moves = [(p, d.with_name(f"{d.name}~")) for p, d in drafts.items() if os.path.lexists(p)]
        moves += [(drafts[path], path) for path in written]
        self.folder.mkdir(exist_ok=True)
        try:
            for old, new in moves:
                old.replace(new)
        except BaseException:
            for old, new in reversed(moves):
                if os.path.lexists(new) and not os.path.lexists(old):
                    new.replace(old)
            raise
        return written

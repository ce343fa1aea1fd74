"""Loads pylsl, with the user's settings and without liblsl's log, which would litter the screen."""

from __future__ import annotations

import functools
import os
import re
from pathlib import Path
from typing import Any

from sources.base import SourceError
from sources.extras import needing

OWN_SOURCE_ID = "cardiomon/"
"""How the `source_id` of each of our own outlets starts."""

_SETTINGS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")


@functools.cache
def load() -> Any:
    with needing("pylsl", "Lab Streaming Layer", "lsl"):
        try:
            import pylsl
        except (RuntimeError, OSError):
            raise SourceError(
                "pylsl cannot load liblsl; install that, and set PYLSL_LIB to its path"
            ) from None
    settings = _settings()
    if not re.search(r"^\s*\[log\]", settings, re.MULTILINE):
        try:  # noqa: SIM105
            pylsl.set_config_content(f"{settings}\n[log]\nlevel = -3\n")
        except NotImplementedError:
            pass  # PYLSL_LIB names an older liblsl, which then logs.
    return pylsl


def _settings() -> str:
    """The file that liblsl would read. Settings that are given to it take that file's place."""
    for name in (os.environ.get("LSLAPICFG", ""), *_SETTINGS_FILES):
        try:
            return Path(name).expanduser().read_text(errors="replace")
        except (OSError, RuntimeError):
            continue
    return ""

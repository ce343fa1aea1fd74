"""Choosing a channel by name or index, and telling an ECG by its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from sources.base import SourceError
from sources.playback.limits import MAX_CHANNELS

_NAMES_LISTED = 16

_ECG = re.compile(r"e[ck]g|экг|ηκγ|心电|心電|심전도|ele[ck]?t+ro[ck]ardio", re.IGNORECASE)
_LEAD = re.compile(
    r"(lead|ableitung|mod\.?)?[ _-]*"
    r"((ml|d)?i{1,3}|av[rlf]|m?v\d?r?|v[xyz]|(mcl|ml|cm|cc|cs|d)\d|mcl)",
    re.IGNORECASE,
)
_UNNAMED = re.compile(
    r"$|(record .*, )?(col|column|ch|chan|channel|sig|signal|lead|noise)[ _-]*\d+\b", re.IGNORECASE
)


def is_lead_name(name: str) -> bool:
    return bool(_LEAD.fullmatch(name.strip()))


def says_ecg(name: str) -> bool:
    return bool(_ECG.search(name))


def is_ecg_name(name: str) -> bool:
    return says_ecg(name) or is_lead_name(name)


def printable(text: str) -> str:
    """A file's text on one line, with nothing that a terminal would act on."""
    return "".join(each if each.isprintable() else " " for each in text).strip()


def is_unnamed(name: str) -> bool:
    """It has no name, or only a number for one."""
    return bool(_UNNAMED.match(name))


def find_channel(names: Sequence[str], wanted: str, where: str) -> int:
    """The index of the channel that `--channel` names."""
    folded = [name.strip().casefold() for name in names]
    if wanted in names:
        return names.index(wanted)
    if wanted.strip().casefold() in folded:
        return folded.index(wanted.strip().casefold())
    if re.fullmatch(r"[0-9]{1,6}", wanted) and int(wanted) < len(names):
        return int(wanted)
    raise SourceError(f"{where} has no channel '{wanted}'; it has {list_channels(names)}")


def choose_channel(names: Sequence[str], wanted: str | None, where: str) -> int:
    """The wanted channel, else the first ECG, else the first that has only a number for a name."""
    if len(names) > MAX_CHANNELS:
        raise SourceError(f"{where} has {len(names)} channels, and the limit is {MAX_CHANNELS}")
    if wanted is not None:
        return find_channel(names, wanted, where)
    for fits in (is_ecg_name, is_unnamed):
        for index, name in enumerate(names):
            if fits(name):
                return index
    raise no_ecg(where, list_channels(names))


def no_ecg(where: str, listed: str) -> SourceError:
    return SourceError(
        f"{where} has no ECG among its channels ({listed}); "
        "if one is an ECG, name it with --channel"
    )


def several(where: str, names: Sequence[str], among: Iterable[int]) -> SourceError:
    return SourceError(
        f"{where} has several channels that could be meant ({list_channels(names, among)}); "
        "name one with --channel"
    )


def electrodes_hint(channels: int) -> str:
    """The end of an error about a choice among so many channels that they may be an array's."""
    return ", or give --kind electrograms if they are electrodes" * (channels > _NAMES_LISTED)


def describe_channel(name: str, index: int, rate_hz: float, is_ecg: bool = False) -> str:
    doubt = "" if is_ecg or is_ecg_name(name) else ", which is not named as an ECG,"
    return f"channel {index}{f' ({name})' if name else ''}{doubt} at {rate_hz:.6g} Hz"


def list_channels(names: Sequence[str], among: Iterable[int] | None = None) -> str:
    indices = list(range(len(names)) if among is None else among)
    listed = ", ".join(f"{i} {names[i][:40]}".strip() for i in indices[:_NAMES_LISTED])
    return f"{listed}, …" if len(indices) > _NAMES_LISTED else listed

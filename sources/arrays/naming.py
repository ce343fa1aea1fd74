"""What a file's other variables say of an array: its channels' names, its unit and its rate."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import TypeVar

from sources.arrays.variables import Array, Variables
from sources.base import SourceError
from sources.tables.vocabulary import (
    SECONDS,
    physiozoo_name,
    role_of,
    time_unit_of,
    voltage_unit_of,
)

_Found = TypeVar("_Found")

# Patterns for a name in small letters, without its punctuation.
_RATE = re.compile(
    r"(sampl(e|es|ing)?|samp|s|f)(rate|freq(uency)?)(hz)?|(fs|sf|sr|rate|freq(uency)?)(hz)?"
    r"|hz|fsamp(le)?|samplespersec(ond)?"
)
_FRAME_RATE = re.compile(r"fps|framerate(hz)?|framespersec(ond)?")
_PERIOD = re.compile(r"isi|dt|ts|sampl(e|ing)(period|interval|time)|interval")
_NAMES = re.compile(
    r"(ch|chan|channel|lead|sig|signal|col|column)?(label|name|title)s?|channels|leads"
)
_UNITS = re.compile(r"(ch|chan|channel|sig|signal)?units?")
_PLAIN = re.compile(r"data|sig(nal)?s?|samples?|val(ue)?s?|volt(age)?s?|raw|wave(form)?|mv|uv|[xy]")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


@lru_cache(maxsize=4096)
def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def _nearest(name: str, found: dict[str, _Found], pattern: re.Pattern[str]) -> dict[str, _Found]:
    """Of the variables that match, those that best belong to `name`: `ecg_fs`, then a field of
    the same struct, then one further out."""
    own, scores = _letters(_leaf(name)), {}
    for other in found:
        parent, _, leaf = other.rpartition(".")
        whole = _letters(leaf)
        rest = (whole.removeprefix(own), whole.removesuffix(own))
        is_own = not pattern.fullmatch(whole) and any(map(pattern.fullmatch, rest))
        if not (is_own or pattern.fullmatch(whole)):
            continue
        # A header's struct speaks for all, and another signal's struct does not.
        if name.startswith(f"{parent}.") or role_of(parent) == "unknown":
            pairs = zip(name.split(".")[:-1], parent.split("."), strict=False)
            shared = next((i for i, (a, b) in enumerate(pairs) if a != b), None)
            depth = min(name.count("."), other.count(".")) if shared is None else shared
            scores[other] = (is_own, depth, -other.count("."))
    best = max(scores.values(), default=None)
    return {other: found[other] for other in scores if scores[other] == best}


def channel_names(name: str, variables: Variables) -> list[str]:
    """For `--channel`: the array's own name, and for a channel of several, its label or number."""
    count = variables.arrays[name].channels
    if count == 1:
        return [name]
    return [label or f"{name}[{at}]" for at, label in enumerate(labels_of(name, variables, count))]


def labels_of(name: str, variables: Variables, count: int) -> list[str]:
    """Of an array's `count` channels; empty where the file gives none."""
    return _texts_for(name, variables, _NAMES, count) or [""] * count


def unit_of(name: str, variables: Variables) -> str:
    """The voltage that the whole array is in, if the file says."""
    return voltage_unit_of("".join(_texts_for(name, variables, _UNITS, 1) or [])) or ""


def column_names(name: str, variables: Variables) -> list[str]:
    """Each channel's name and unit, as a text file's header would give them."""
    array, parts = variables.arrays[name], name.split(".")
    if described := _physiozoo_names(array, variables):
        return described
    title = parts[-1]
    if _PLAIN.fullmatch(_letters(title)):
        named = (part for part in parts[-2::-1] if role_of(part) not in ("unknown", "time"))
        title = next(named, title)
    titles = [title] * array.channels
    if array.channels > 1 or _PLAIN.fullmatch(_letters(title)):
        titles = _texts_for(name, variables, _NAMES, array.channels) or titles
    units = (
        _texts_for(name, variables, _UNITS, array.channels, shared=True) or [""] * array.channels
    )
    return [
        f"{title} ({unit})" if unit and _can_be_in(title, unit) else title
        for title, unit in zip(titles, units, strict=True)
    ]


def _can_be_in(title: str, unit: str) -> bool:
    """A lone `units` is the signal's, and not that of the times beside it."""
    return role_of(title) != "time" or time_unit_of(unit) is not None


def _texts_for(
    name: str, variables: Variables, pattern: re.Pattern[str], count: int, shared: bool = False
) -> list[str] | None:
    for lines in _nearest(name, variables.texts, pattern).values():
        if len(lines) == count or (shared and len(lines) == 1):
            return lines if len(lines) == count else lines * count
    return None


def _physiozoo_names(array: Array, variables: Variables) -> list[str] | None:
    channels: dict[str, dict[str, str]] = {}
    for name, lines in variables.texts.items():
        if (match := re.fullmatch(r"(?i)(channels[^.]*)\.(type|unit|enable)", name)) and lines:
            channels.setdefault(match[1], {})[match[2].lower()] = lines[0]
    typed = [each for each in channels.values() if "type" in each]
    return list(map(physiozoo_name, typed)) if len(typed) == array.channels else None


def is_setting(name: str, array: Array) -> bool:
    """A single number, or a rate for each channel."""
    return array.length < 2 or bool(_RATE.fullmatch(_letters(_leaf(name))))


def frame_rate_of(name: str, variables: Variables) -> float | None:
    """A plain rate beside it may be that of another signal."""
    is_named = _nearest(name, variables.arrays, _FRAME_RATE)
    return rate_of(name, variables, _FRAME_RATE if is_named else _RATE)


def rate_of(name: str, variables: Variables, pattern: re.Pattern[str] = _RATE) -> float | None:
    small = {key: each for key, each in variables.arrays.items() if 0 < each.length <= 1024}
    small = {key: each for key, each in small.items() if len(each.shape) < 2}
    rates = {
        key: set(each.start(each.length).ravel().tolist())
        for key, each in _nearest(name, small, pattern).items()
    }
    for key, lines in _nearest(name, variables.texts, pattern).items():
        if match := re.fullmatch(r"(?i)(\d+(\.\d+)?) *(hz)?", "".join(lines)):
            rates[key] = {float(match[1])}
    for key, each in {} if rates else _nearest(name, small, _PERIOD).items():
        # BIOPAC's `isi` is in the unit that `isi_units` names; MATLAB's own habit is seconds.
        unit = time_unit_of("".join(variables.texts.get(f"{key}_units", [])))
        if each.length == 1 and (unit or _leaf(key) != "isi"):
            periods = each.start(1).ravel().tolist()
            rates[key] = {1 / (s * SECONDS[unit or "s"]) for s in periods if s > 1e-9}
    stated = sorted({round(rate, 6) for each in rates.values() for rate in each if rate > 0})
    if len(stated) > 1:
        listed = " and ".join(f"{rate:g}" for rate in stated[:3])
        raise SourceError(f"it states rates of {listed} Hz; choose with --rate")
    return stated[0] if stated else None

"""Scenario files: a source, a timeline, detector settings and the alerts to expect."""

from __future__ import annotations

import codecs
import contextlib
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct, field

from sources.base import SourceError
from sources.events import REGIMES

FORMAT_VERSION = 1
BUILT_IN = Path(__file__).resolve().parent.parent / "scenarios"
UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
"""What msgspec raises for a file that it cannot decode."""
_MAX_BYTES = 1 << 20
_MAX_DEPTH = 32
_TOO_DEEP = f"tables, arrays and dotted keys may be nested at most {_MAX_DEPTH} deep"
_TOO_LARGE = "an integer may have at most 64 bits"
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)

T = TypeVar("T")
Time = Annotated[float, Meta(ge=0, le=1e9)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table in which a misspelt key is an error."""


class Step(Table, frozen=True, kw_only=True):
    """From `at_s`, move the parameters in `set` to new values, linearly over `over_s`."""

    at_s: Time
    over_s: Time = 0.0
    set: dict[str, Any]


class Expectation(Table, frozen=True, kw_only=True):
    """An alert of this kind should be raised between the two times."""

    kind: str
    from_s: Time
    to_s: Time
    from_regime: str | None = field(default=None, name="from")
    to_regime: str | None = field(default=None, name="to")
    """The regimes that a transition should have. One that is left out may be any."""

    def __post_init__(self) -> None:
        for regime in {self.from_regime, self.to_regime} - {None}:
            if self.kind != "transition":
                raise ValueError('only kind = "transition" has from and to')
            if regime not in REGIMES:
                raise ValueError(f"unknown regime '{regime}'; the regimes are {', '.join(REGIMES)}")


class Member(Table, frozen=True, kw_only=True):
    """One of the many streams of a scenario: any SOURCE, with its options."""

    source: str
    name: str | None = None
    copies: Annotated[int, Meta(ge=1, le=5000)] = 1
    start_s: Time = 0.0
    channel: str | int | None = None
    rate_hz: float | None = None
    beats: str | None = None
    kind: str | None = None
    polarity: str | None = None
    mask: str | None = None
    grid: str | int | None = None
    positions: str | None = None
    profile: str | None = None
    set: dict[str, Any] = field(default_factory=dict)


class Scenario(Table, frozen=True, kw_only=True):
    version: int = FORMAT_VERSION
    name: str = ""
    description: str = ""
    duration_s: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    profile: str | None = None
    source: dict[str, Any] = field(default_factory=dict)
    """`kind` names the generator, which validates the other keys."""
    timeline: tuple[Step, ...] = ()
    streams: tuple[Member, ...] = ()
    add_detectors: tuple[str, ...] = ()
    detectors: dict[str, dict[str, Any]] = field(default_factory=dict)
    expect: tuple[Expectation, ...] = ()


def scenario_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def find_scenario(spec: str) -> Path | None:
    """The file that a SOURCE names, if it is a scenario."""
    if spec.lower().endswith(".toml"):
        return Path(spec)
    return BUILT_IN / f"{spec}.toml" if spec in scenario_names() else None


def generator_of(path: Path) -> object:
    """The `kind` in a scenario's [source] table, or None if it has none or cannot be read."""
    with contextlib.suppress(SourceError):
        return load_scenario(path).source.get("kind")
    return None


def load_scenario(path: Path) -> Scenario:
    table = _read_toml(path)
    if isinstance(version := table.get("version"), int) and version > FORMAT_VERSION:
        raise SourceError(f"{path}: scenario version {version} needs a newer cardiomon")
    scenario = validate({"name": path.stem, **table}, Scenario, str(path))
    if bool(scenario.source) == bool(scenario.streams):
        raise SourceError(f"{path}: a scenario needs either a [source] table or [[streams]]")
    return scenario


def validate(table: Mapping[str, Any], shape: type[T], where: str) -> T:
    """Convert a table, whose values may be text from `--set`, or name the key that is wrong."""
    try:
        return msgspec.convert(table, shape, strict=False)
    except msgspec.ValidationError as error:
        message = str(error).replace("`$.", "`").replace("Object ", "")
        if unknown := re.match(r"contains unknown field `(.*?)`(?: - at (.*))?", message):
            place = f" in {unknown[2]}" if unknown[2] else ""
            hint = suggest(unknown[1], _keys(msgspec.inspect.type_info(shape)))
            message = f"unknown key '{unknown[1]}'{place}{hint}"
        raise SourceError(f"{where}: {message}") from None


def check_limits(value: object, where: str, depth: int = 0) -> None:
    """Refuse parsed TOML or JSON that could not be printed, or be sent to another process."""
    if depth > _MAX_DEPTH:
        raise SourceError(f"{where}: {_TOO_DEEP}")
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise SourceError(f"{where}: {_TOO_LARGE}")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            check_limits(item, where, depth + 1)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The tail of an error message that names the nearest choice, if one is near."""
    near = difflib.get_close_matches(word, list(choices), n=1)
    return f"; did you mean '{near[0]}'?" if near else ""


def _keys(info: Any) -> set[str]:
    keys = set()
    for item in getattr(info, "fields", ()):
        keys |= {item.encode_name} | _keys(item.type)
    for inner in (*getattr(info, "types", ()), getattr(info, "item_type", None)):
        keys |= _keys(inner) if inner else set()
    return keys


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise SourceError(f"{path}: a scenario may be at most 1 MiB")
    try:
        text = re.sub(r"\r\n?", "\n", _decode(raw))
        if _has_deep_key(text):
            raise RecursionError  # As the parser does for deep arrays.
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise SourceError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise SourceError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        # Python refuses to read an integer of thousands of digits.
        raise SourceError(f"{path}: {_TOO_LARGE}") from None
    check_limits(table, str(path))
    return table


def _has_deep_key(text: str) -> bool:
    """Asked before parsing, whose time and memory grow with the square of a key's depth."""
    keys_and_values = re.split(r"[\n=,]", _STRING_OR_COMMENT.sub("", text))
    return any(each.count(".") > _MAX_DEPTH for each in keys_and_values)


def _decode(raw: bytes) -> str:
    """TOML is UTF-8, but Windows editors also save with a BOM, as UTF-16 or as ANSI."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")

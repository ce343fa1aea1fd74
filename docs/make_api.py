"""Write docs/api.md from the docstrings of the public names and the detectors: `make docs`."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

from detectors.base import setting_types
from detectors.registry import DEFAULT, OPTIONAL, find_detectors

PAGE = Path(__file__).with_name("api.md")
PACKAGES = {
    "monitor": "Run the monitor, and check a detector",
    "sources": "Read a source, or write one",
    "sources.sensing": "Find beats in samples",
    "detectors": "Write a detector",
    "detectors.icd": "Write an ICD rule",
    "detectors.analyses": "Analyse arrays",
}
_OPENING = """# API reference

Look up a function, a class or a detector's settings. The names under each package are stable.
`make docs` writes this page from the docstrings, and the tests run its examples. These leave out
some imports: `np` is numpy, and other names are on this page. In arrays, NaN is a missing value
in the input and an undefined one in the result.
"""


def public_names(package: str) -> dict[str, Any]:
    module = importlib.import_module(package)
    return {name: getattr(module, name) for name in module.__all__}


def built_in_detectors() -> dict[str, type]:
    return {name: find_detectors(name)[0] for name in DEFAULT | OPTIONAL}


def page() -> str:
    parts = [_OPENING.strip()]
    for package, purpose in PACKAGES.items():
        parts.append(f"## {purpose}: `{package}`")
        for name, thing in public_names(package).items():
            if thing in built_in_detectors().values():
                parts += [f"### `{name}`", f"The detector [`{thing.name}`](#{thing.name}-1)."]
            else:
                parts += _entry(name, thing, f"{package}.{name}", with_members=True)
    parts.append("## Change a detector's settings: `--set NAME.SETTING=VALUE`")
    for name, kind in built_in_detectors().items():
        parts += _entry(name, kind, f"{kind.__module__}.{kind.__name__}", with_members=False)
    return "\n\n".join(parts) + "\n"


@functools.cache
def _parsed_source() -> griffe.ModulesCollection:
    """Python drops the docstrings of fields and type aliases, so they are read from the source."""
    loader = griffe.GriffeLoader(search_paths=[PAGE.parent.parent])
    for package in ("sources", "detectors", "monitor"):
        loader.load(package)
    return loader.modules_collection


def _entry(name: str, thing: Any, path: str, *, with_members: bool) -> Iterator[str]:
    source = _parsed_source()[path]
    yield f"### `{name}{_signature(thing) if inspect.isfunction(thing) else ''}`"
    for section in source.docstring.parse("numpy", warnings=False):
        if section.kind.value == "parameters":
            yield _parameters(section.value, thing)
        elif section.kind.value == "examples":
            yield from (f"```pycon\n{text}\n```" for _, text in section.value)
        else:
            yield getattr(section.value, "contents", section.value)
    if with_members and inspect.isclass(thing) and (rows := list(_members(source, thing))):
        yield _table(("Member", "Meaning"), rows)


def _signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [
        each.replace(
            annotation=each.empty, default=... if inspect.isfunction(each.default) else each.default
        )
        for each in parameters
        if each.name != "self"
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "…")


def _parameters(parameters: list[griffe.DocstringParameter], thing: Any) -> str:
    """Parameters that share a description share a row. A setting is shown with its default."""
    settings = setting_types(thing) if inspect.isclass(thing) else {}
    rows: dict[str, list[str]] = {}
    for each in parameters:
        default = f"={getattr(thing, each.name)}" if each.name in settings else ""
        rows.setdefault(each.description, []).append(f"`{each.name}{default}`")
    cells = [(", ".join(names), text) for text, names in rows.items()]
    return _table(("Setting" if settings else "Parameter", "Meaning"), cells)


def _members(source: griffe.Object, kind: type) -> Iterator[tuple[str, str]]:
    for name, member in source.members.items():
        if not name.startswith("_") and member.docstring:
            call = _signature(getattr(kind, name)) if member.is_function else ""
            yield f"`{name}{call}`", member.docstring.value


def _table(head: tuple[str, str], rows: list[tuple[str, str]]) -> str:
    lines = [head, ("---", "---"), *rows]
    return "\n".join(f"| {name} | {' '.join(text.split())} |" for name, text in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

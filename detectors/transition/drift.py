"""River's Page-Hinkley test, without the second that importing `river.drift` takes."""

from __future__ import annotations

import functools
import importlib.util
import sys
from importlib.machinery import PathFinder
from typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from river.drift import PageHinkley


@functools.cache
def page_hinkley() -> type[PageHinkley]:
    """The class, loaded from its own file: the package would also load `scipy.stats` for KSWIN."""
    package = None if "river.drift" in sys.modules else importlib.util.find_spec("river.drift")
    folders = package.submodule_search_locations if package else None
    spec = PathFinder.find_spec("river.drift.page_hinkley", folders) if folders else None
    if spec is None or spec.loader is None:
        module = importlib.import_module("river.drift")
    else:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return cast("type[PageHinkley]", module.PageHinkley)

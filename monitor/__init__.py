"""The engine, and everything around it: bus, recording, dashboard, evaluation, command line."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from monitor.api import watch
    from monitor.contract.checks import check_detector

__all__ = ["check_detector", "watch"]

# Every command and child process imports this package, and none of them needs these.
_MODULES = {"check_detector": "monitor.contract.checks", "watch": "monitor.api"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'monitor' has no attribute '{name}'")
    return resolve_name(f"{_MODULES[name]}:{name}")


def __dir__() -> list[str]:
    return [*globals(), *__all__]

"""The checks that every detector must pass, ours and a user's alike."""

from __future__ import annotations

import gc
import itertools
import os
import sys
import types
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from detectors.base import Detector, validate_settings
from detectors.outputs import Alert, Output, Reading
from detectors.registry import find_detectors
from monitor.engine import Chain, Engine
from sources.events import THERAPY_DELAY_S, Event, Gap, StreamInfo, Therapy

if TYPE_CHECKING:
    from monitor.contract.streams import StoredStream

_MOST_ROUNDS = 32
_SLACK_ITEMS = 32
_PLAIN_MODULES = ("builtins", "collections", "array")
_SHARED_MODULES = ("logging", "numba.core.registry")
_CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)


class ContractError(AssertionError):
    """A detector breaks the contract. The message has one line for each check that failed."""


def check_detector(detector: type[Detector] | str | os.PathLike[str], /, **settings: Any) -> None:
    """Check that a detector is deterministic and causal, survives gaps and has bounded memory.

    A failure raises an `AssertionError` that says why.

    Parameters
    ----------
    detector
        A class, a detector's name or a Python file.
    **settings
        The settings to check it with.

    Examples
    --------
    >>> class Rate(Detector):
    ...     def on_beat(self, beat):
    ...         self.report("rate", 60 / beat.interval)
    >>> check_detector(Rate)  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    monitor.contract.checks.ContractError: rate fails 'survives gaps': ... TypeError: ...
    """
    kinds = (detector,) if isinstance(detector, type) else find_detectors(os.fspath(detector))
    faults = [
        f"{kind.name} fails '{check}': {fault}"
        for kind in kinds
        for check, fault in run_checks(kind, settings)
        if fault
    ]
    if faults:
        raise ContractError("\n".join(faults))


def run_checks(kind: type[Detector], settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each check's name and the fault that it found, which is empty if it passed."""
    from monitor.contract.streams import stream_pairs

    chain = [(kind, validate_settings(kind, dict(settings)))]

    def first_fault(check: Callable[[Chain, StoredStream, StoredStream], str]) -> str:
        for name, (clean, damaged) in stream_pairs().items():
            try:
                fault = check(chain, clean, damaged)
            except ContractError as failure:
                fault = str(failure)
            if fault:
                return f"on {name}, {fault}"
        return ""

    yield "deterministic", (varies := first_fault(_deterministic))
    yield (
        "causal",
        "it cannot be judged until it is deterministic" if varies else first_fault(_causal),
    )
    yield "survives gaps", first_fault(_survives_gaps)
    yield "bounded memory", first_fault(_bounded)


class _Trial:
    """A fresh engine with the one detector under test. Its failure raises `ContractError`."""

    def __init__(self, chain: Chain, info: StreamInfo) -> None:
        self.outputs: list[Output] = []
        self.engine = Engine(chain, set_aside={0: self.outputs})
        self.play([info])

    def play(self, items: Iterable[Event | Reading]) -> list[Output]:
        """Take more of the stream, and return all outputs so far."""
        for item in items:
            if isinstance(item, Reading):
                self.engine.share(item)
                continue
            for result in self.engine.process(item):
                if isinstance(result, Alert) and result.kind == "detector_failed":
                    raise ContractError(result.reason.partition(" stopped: ")[2])
        return self.outputs


def _deterministic(chain: Chain, clean: StoredStream, _: StoredStream) -> str:
    """The same stream gives the same outputs, even while another instance hears a later part."""
    alone = _Trial(chain, clean.info).play(clean.items)
    trial, neighbour = _Trial(chain, clean.info), _Trial(chain, clean.info)
    half = len(clean.items) // 2
    for index, item in enumerate(clean.items):
        trial.play([item])
        neighbour.play(clean.items[half + index : half + index + 1])
    if difference := _difference(alone, trial.outputs):
        causes = "a clock, unseeded random numbers, or state that was not made in start()"
        return f"two runs differ {difference}; look for {causes}"
    return ""


def _causal(chain: Chain, clean: StoredStream, _: StoredStream) -> str:
    """Outputs bear the time at which they were decided, and ignore when the stream will end."""
    items = clean.items[: 3 * len(clean.items) // 4]
    ending = _Trial(chain, replace(clean.info, end_s=max(item.t for item in items)))
    for item in items:
        before = len(ending.outputs)
        for output in ending.play([item])[before:]:
            now = ending.engine.now
            if output.t < (now + THERAPY_DELAY_S if isinstance(output, Therapy) else now):
                return f"an output made at {now:.2f} s is dated back to {output.t:.2f} s"
    for end_s in (None, 1e6):
        unending = _Trial(chain, replace(clean.info, end_s=end_s)).play(items)
        if difference := _difference(ending.outputs, unending):
            return f"outputs depend on when the stream will end, and differ {difference}"
    return ""


def _survives_gaps(chain: Chain, clean: StoredStream, damaged: StoredStream) -> str:
    """Damage raises no exception, and every reading comes back after it."""
    trial = _Trial(chain, clean.info)
    trial.play([*damaged.items, Gap(damaged.length_s, "a hole")]).clear()
    recovered = _known(trial.play(clean.shifted(damaged.length_s)))
    if lost := _known(_Trial(chain, clean.info).play(clean.items)) - recovered:
        return f"the reading '{min(lost)}' stays unknown after a gap or an invalid sample"
    return ""


def _bounded(chain: Chain, clean: StoredStream, _: StoredStream) -> str:
    """The stream repeats until doubling its length no longer adds to what the detector holds."""
    trial = _Trial(chain, replace(clean.info, end_s=None))
    before = held = -_SLACK_ITEMS
    for done in range(_MOST_ROUNDS):
        trial.play(clean.shifted(done * clean.length_s)).clear()
        if (done + 1).bit_count() == 1:
            before, held = held, _count_items(trial.engine.detectors[0])
            if held <= before + _SLACK_ITEMS:
                return ""
    minutes = _MOST_ROUNDS * clean.length_s / 60
    return (
        f"it holds {before:,} items after {minutes / 2:.0f} minutes and {held:,} after "
        f"{minutes:.0f}; keep history in a deque with a maxlen"
    )


def _known(outputs: list[Output]) -> set[str]:
    return {each.name for each in outputs if isinstance(each, Reading) and each.value is not None}


def _difference(these: list[Output], those: list[Output]) -> str:
    for this, that in itertools.zip_longest(these, those):
        if this != that:
            first = min((each for each in (this, that) if each), key=lambda each: each.t)
            name = first.name if isinstance(first, Reading) else first.kind
            return f"in '{name}' at {first.t:.2f} s"
    return ""


def _count_items(detector: Detector) -> int:
    """The objects and elements that a detector, its class and its module's globals reach."""
    kind = type(detector)
    shared = {**getattr(sys.modules.get(kind.__module__), "__dict__", {}), **vars(kind)}
    waiting = [detector, *(value for key, value in shared.items() if not key.startswith("__"))]
    seen: set[int] = set()
    count = 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or _holds_no_state(item):
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray):
            count += item.size
        elif isinstance(item, deque) and item.maxlen is not None:
            continue
        else:
            if type(item).__module__ in _PLAIN_MODULES and isinstance(item, Sized):
                count += len(item)
            waiting += gc.get_referents(item)
    return count


def _holds_no_state(item: object) -> bool:
    """A compiled function leads to all of numba, and a logger to every library's log."""
    kind = type(item)
    # A weak proxy's object is another's, and once that is gone even `isinstance` raises.
    is_shared = kind in weakref.ProxyTypes or kind.__module__ in _SHARED_MODULES
    return is_shared or isinstance(item, _CODE)

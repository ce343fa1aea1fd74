"""The checks that every detector must pass, ours and a user's alike."""

from __future__ import annotations

import gc
import itertools
import os
import sys
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from detectors.base import Detector, validate_settings
from detectors.outputs import Output, Reading
from detectors.registry import describe_failure, find_detectors
from sources.events import THERAPY_DELAY_S, Gap, StreamInfo, Therapy

if TYPE_CHECKING:
    from monitor.tapes import Call, Tape

_Build = Callable[[StreamInfo], Detector]
_STREAMS = {"ecg": "an ECG", "beats": "intervals", "tissue": "tissue"}
_MOST_ROUNDS = 32
_SLACK_ITEMS = 32
_PLAIN_MODULES = ("builtins", "collections", "array")
_CODE = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType)


class ContractError(AssertionError):
    """A detector breaks the contract. The message has one line for each check that failed."""


def check_detector(detector: type[Detector] | str | os.PathLike[str], /, **settings: Any) -> None:
    """Check that a detector is deterministic and causal, survives gaps and has bounded memory.

    It is a class, a name or a Python file. A failure raises an `AssertionError` that says why.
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
    from monitor.tapes import clean_tapes, damaged_tapes

    valid = validate_settings(kind, dict(settings))
    filename = getattr(sys.modules.get(kind.__module__), "__file__", None)
    tapes = list(zip(clean_tapes(), damaged_tapes(), strict=True))

    def first_fault(check: Callable[[_Build, Tape, Tape], str]) -> str:
        for clean, damaged in tapes:
            try:
                fault = check(lambda info: kind(info, **valid), clean, damaged)
            except (Exception, SystemExit) as error:
                fault = describe_failure(error, filename)
            if fault:
                return f"on {_STREAMS[clean.info.kind]}, {fault}"
        return ""

    yield "deterministic", (varies := first_fault(_deterministic))
    yield (
        "causal",
        "it cannot be judged until it is deterministic" if varies else first_fault(_causal),
    )
    yield "survives gaps", first_fault(_survives_gaps)
    yield "bounded memory", first_fault(_bounded)


def _deterministic(build: _Build, clean: Tape, _: Tape) -> str:
    """The same stream gives the same outputs, even while another instance hears a later part."""
    alone = _outputs(build(clean.info), clean.calls)
    detector, neighbour = build(clean.info), build(clean.info)
    others = _play(neighbour, clean.calls[len(clean.calls) // 2 :])
    beside = []
    for outputs in _play(detector, clean.calls):
        beside += outputs
        next(others, None)
    if difference := _difference(alone, beside):
        causes = "a clock, unseeded random numbers, or state that was not made in start()"
        return f"two runs differ {difference}; look for {causes}"
    return ""


def _causal(build: _Build, clean: Tape, _: Tape) -> str:
    """Outputs bear the time at which they were decided, and ignore when the stream will end."""
    calls = clean.calls[: 3 * len(clean.calls) // 4]
    ending = build(replace(clean.info, end_s=calls[-1][0]))
    before_the_end = []
    for (now, _item), outputs in zip(calls, _play(ending, calls), strict=True):
        before_the_end += outputs
        for output in outputs:
            due = now + THERAPY_DELAY_S if isinstance(output, Therapy) else now
            if output.t < due:
                return f"an output made at {now:.2f} s is dated back to {output.t:.2f} s"
    for end_s in (None, 1e6):
        unending = _outputs(build(replace(clean.info, end_s=end_s)), calls)
        if difference := _difference(before_the_end, unending):
            return f"outputs depend on when the stream will end, and differ {difference}"
    return ""


def _survives_gaps(build: _Build, clean: Tape, damaged: Tape) -> str:
    """Damage raises no exception, and every reading comes back after it."""
    detector = build(clean.info)
    end_s = damaged.length_s
    _outputs(detector, [*damaged.calls, (end_s, Gap(end_s, "a hole"))])
    recovered = _known(_outputs(detector, clean.shifted(end_s)))
    if lost := _known(_outputs(build(clean.info), clean.calls)) - recovered:
        return f"the reading '{min(lost)}' stays unknown after a gap or an invalid sample"
    return ""


def _bounded(build: _Build, clean: Tape, _: Tape) -> str:
    """The stream repeats until doubling its length no longer adds to what the detector holds."""
    detector = build(replace(clean.info, end_s=None))
    before = held = -_SLACK_ITEMS
    for done in range(_MOST_ROUNDS):
        deque(_play(detector, clean.shifted(done * clean.length_s)), maxlen=0)
        if (done + 1).bit_count() == 1:
            before, held = held, _count_items(detector)
            if held <= before + _SLACK_ITEMS:
                return ""
    minutes = _MOST_ROUNDS * clean.length_s / 60
    return (
        f"it holds {before:,} items after {minutes / 2:.0f} minutes and {held:,} after "
        f"{minutes:.0f}; keep history in a deque with a maxlen"
    )


def _play(detector: Detector, calls: Iterable[Call]) -> Iterator[list[Output]]:
    for now, item in calls:
        detector.now = now
        yield detector.update(item)


def _outputs(detector: Detector, calls: Iterable[Call]) -> list[Output]:
    return list(itertools.chain.from_iterable(_play(detector, calls)))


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
        if id(item) in seen or isinstance(item, _CODE):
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

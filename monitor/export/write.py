"""From a run's events, readings and alerts to the files of an export."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from monitor.engine import Item
from monitor.export.destination import Destination, default_name
from monitor.export.formats import FORMATS, unfit_stream, unfit_stretch
from monitor.export.stretch import Stretch
from sources.base import Notify, SourceError
from sources.events import StreamInfo

ALL = "all"


def export_stretch(
    items: Iterable[Item],
    name: str,
    from_s: float = 0.0,
    to_s: float = math.inf,
    output: str | Path | None = None,
    formats: Collection[str] = (),
    *,
    overwrite: bool = False,
    protected: Iterable[Path] = (),
    notify: Notify = lambda text: None,
) -> list[Path]:
    """Write the times [from_s, to_s) of a run, and return the files. Raises `SourceError`.

    Parameters
    ----------
    items
        The run, from a `StreamInfo` on. It is read until a little after the stretch.
    name
        The stream's name.
    from_s, to_s
        Stream times in seconds.
    output
        A file, a name without a suffix, or a folder. By default the working folder.
    formats
        Keys of `FORMATS`, or `all` for those that apply. By default the output's suffix decides.
    overwrite
        Replace files that exist.
    protected
        Files that are never replaced.
    notify
        Takes each line for the user, such as that an artefact was clipped.
    """
    destination = Destination(output, default_name(name, from_s, to_s), overwrite, protected)
    asked = list(formats) or [destination.implied or ALL]
    if unknown := set(asked) - {*FORMATS, ALL}:
        raise SourceError(f"unknown format '{min(unknown)}'; use {', '.join(FORMATS)} or {ALL}")
    if destination.implied and not {destination.implied, ALL} & set(asked):
        raise SourceError(f"{output} names a file of {destination.implied}, not of {asked[0]}")

    def fitting(candidates: Iterable[str], unfit: Callable[[str], str]) -> list[str]:
        reasons = {each: unfit(each) for each in candidates}
        for each, reason in reasons.items():
            if reason and each in asked:
                raise SourceError(f"{name}: {reason}")
        return [each for each, reason in reasons.items() if not reason]

    stream = iter(items)
    info = next(stream, None)
    if not isinstance(info, StreamInfo):
        raise SourceError(f"{name} holds no stream")
    if from_s and info.end_s is not None and from_s >= info.end_s:
        raise SourceError(f"--start {from_s:g}: {name} ends at {info.end_s:.6g} s")
    wanted = [each for each in FORMATS if each in asked or ALL in asked]
    planned = fitting(wanted, lambda each: unfit_stream(each, info))
    destination.check(planned)

    with ExitStack() as stack:
        # Beside the output, so that a finished file only has to be renamed.
        hidden = tempfile.TemporaryDirectory(prefix=".cardiomon-", dir=destination.existing_folder)
        folder = Path(stack.enter_context(hidden))

        def begin(info: StreamInfo) -> Stretch:
            stretch = Stretch(name, info, (from_s, to_s), planned, folder)
            stack.push(stretch.files)
            return stretch

        stretch = _fullest_part(begin, info, stream, notify)
        drafts: dict[Path, Path] = {}
        chosen = fitting(planned, lambda each: unfit_stretch(each, stretch))
        for each in chosen:
            paths = destination.paths(each)
            drafts |= {path: folder / path.name for path in paths.values()}
            FORMATS[each].write(stretch, {end: drafts[p] for end, p in paths.items()}, notify)
        # The run may have been long.
        destination.check(chosen)
        return destination.install(drafts)


def _fullest_part(
    begin: Callable[[StreamInfo], Stretch], info: StreamInfo, items: Iterator[Item], notify: Notify
) -> Stretch:
    """Of the parts between restarts, up to the first that passes the stretch's end."""
    part, best, count = begin(info), None, 1
    for item in items:
        if type(item) is StreamInfo:
            if part.seconds > 0 and part.now >= part.to_s:
                break
            best, part, count = _fuller(best, part), begin(item), count + 1
        else:
            part.add(item)
            # A part that starts too late may yet be followed by a seek back.
            if part.is_over and (part.seconds > 0 or part.info.live):
                break
    best = _fuller(best, part)
    if best.seconds <= 0:
        span = f"from {best.info.t:.6g} to {best.now:.6g} s"
        raise SourceError(f"{best.name} runs {span}, and has nothing in the stretch")
    if count > 1:
        span = f"from {best.from_s:.6g} to {best.end_s:.6g} s"
        notify(f"{best.name} restarts; exporting its longest unbroken part, {span}")
    return best


def _fuller(best: Stretch | None, part: Stretch) -> Stretch:
    part.finish()
    if best is None:
        return part
    best, other = (part, best) if part.seconds > best.seconds else (best, part)
    other.files.close()
    return best

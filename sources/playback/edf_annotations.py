"""The annotation signals of EDF+ and BDF+, which also give each data record's time.

They are read here because edfio would load the whole file, and stops at one damaged annotation.
"""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sources.events import Annotation
from sources.playback.channel_source import Run
from sources.playback.label_texts import Text, to_annotations
from sources.playback.limits import LONGEST_HOLE_S
from sources.playback.marks import MAX_MARKS, decode_text

_RECORD_TIME = re.compile(rb"([-+]\d{1,20}(?:\.\d*)?)\x14\x14")
# An onset, perhaps a duration, and texts that each end in byte 20.
_LIST = re.compile(rb"([-+]\d{1,20}(?:\.\d*)?)(?:\x15(\d{1,20}(?:\.\d*)?)?)?\x14(.*)\x14", re.S)
_BETWEEN_NULS = re.compile(rb"[^\0]+")


class Timeline(NamedTuple):
    runs: list[Run]
    marks: list[Annotation]
    notices: list[str]


def read_timeline(
    records: Iterable[bytes], record_s: float, slack_s: float, *, interrupted: bool
) -> Timeline:
    """From each data record's annotation bytes. Only an `interrupted` file can have holes."""
    runs, onsets_s = [Run()], [0.0]
    texts: list[Text] = []
    count = unreadable = surplus = 0
    previous_s = math.nan
    for count, data in enumerate(records, 1):
        index, time = count - 1, _RECORD_TIME.match(data)
        if time and not index:
            onsets_s[0] = float(time[1])
        if interrupted:
            if not time:
                raise ValueError(f"data record {index} has no time")
            hole_s, previous_s = float(time[1]) - previous_s - record_s, float(time[1])
            if hole_s < -slack_s:
                raise ValueError(f"data record {index} starts before the one ahead of it ends")
            if hole_s > slack_s:
                t = runs[-1].t + (index - runs[-1].first) * record_s + min(hole_s, LONGEST_HOLE_S)
                runs.append(Run(index, t, "the recording was interrupted"))
                onsets_s.append(previous_s)
        if time and time.end() == len(data.rstrip(b"\0")):
            continue
        for part in _BETWEEN_NULS.findall(data):
            if not (found := _LIST.fullmatch(part)):
                unreadable += 1
                continue
            onset_s, duration_s = float(found[1]), float(found[2] or 0)
            for text in filter(bytes.strip, found[3].split(b"\x14")):
                if len(texts) < MAX_MARKS:
                    texts.append(Text(onset_s, onset_s + duration_s, decode_text(text)))
                else:
                    surplus += 1

    timed = (
        Text(_stream_time(t, runs, onsets_s), _stream_time(until_s, runs, onsets_s), text)
        for t, until_s, text in texts
    )
    marks = to_annotations(timed, runs[-1].t + (count - runs[-1].first) * record_s)
    notices = [f"damaged annotations are left out: {unreadable}"] if unreadable else []
    if surplus:
        notices.append(f"annotations after the first {MAX_MARKS:,} are left out: {surplus}")
    return Timeline(runs, marks, notices)


def _stream_time(onset_s: float, runs: Sequence[Run], onsets_s: Sequence[float]) -> float:
    """The file's clock may start late, and a very long hole is played shorter than it was."""
    at = max(0, bisect_right(onsets_s, onset_s) - 1)
    latest_s = runs[at + 1].t if at + 1 < len(runs) else math.inf
    return round(min(runs[at].t + onset_s - onsets_s[at], latest_s), 9)

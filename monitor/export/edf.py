"""A stretch as a continuous EDF+ file (Kemp and Olivan, Clin Neurophysiol 114:1755, 2003).

It is written here because edfio needs the whole file in memory, and computes the times of data
records in floating point, which strict readers refuse unless they last whole seconds.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from monitor.collector.spans import Span, Spans
from monitor.export.annotations import GAP, symbol_of
from monitor.export.leads import Lead
from monitor.export.remarks import Remark, provenance, remarks
from monitor.export.samples import SampleFile
from monitor.export.scale import Scale, header_number, scale_16
from monitor.export.stretch import Stretch
from monitor.export.text import as_utf8, decimal
from sources.base import Notify
from sources.playback.edf import MINIMUM_IS_MISSING

_SIGNAL_BYTES = 50_000
"""A data record may have 61,440 bytes, which leaves room for annotations."""
_LONGEST_RECORD_S = 5
_TEXT_BYTES = 512
"""Every data record is as large as the fullest one."""
_JOINED_S = 0.1
"""Missing or clipped samples that are nearer than this share an annotation."""
_SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


def write_edf(stretch: Stretch, paths: Mapping[str, Path], notify: Notify) -> None:
    samples, leads, path = stretch.samples, stretch.leads, paths[".edf"]
    assert samples
    scales = [scale_16(lead.extent) for lead in leads]
    size, record_s = record_layout(samples.rate_hz, len(leads))
    records = math.ceil(samples.count / size)

    faults = list(_faults(samples, leads, scales, size))
    if clipped := sum(not each.text.startswith(GAP) for each in faults):
        notify(f"{path.name}: artefacts too large for 16 bits are clipped and annotated: {clipped}")
    beats = [] if stretch.info.has_sites else stretch.seen.beats
    notes = [Remark(samples.origin_s, provenance(stretch)), *remarks(stretch), *faults]
    notes += [Remark(beat.t, symbol_of(beat)) for beat in beats]
    lists = _annotation_lists(notes, samples.origin_s, records, record_s)
    width = math.ceil(max(map(len, lists)) / 2)

    with path.open("wb") as file:
        file.write(_header(stretch, scales, (size, width), records, record_s))
        annotations = iter(lists)
        for block in samples.blocks(size):
            numbers = [scale.numbers(values) for scale, values in zip(scales, block.T, strict=True)]
            for record in np.hstack([each.reshape(-1, size) for each in numbers]):
                file.write(record.tobytes() + next(annotations).ljust(2 * width, b"\0"))


def record_layout(rate_hz: float, leads: int) -> tuple[int, float]:
    """A data record's samples and seconds: those that state the rate best, near a second long.

    >>> record_layout(360, 2), record_layout(128.5, 1), record_layout(1000 / 3, 1)
    ((360, 1.0), (257, 2.0), (333, 0.999))
    """
    most = max(1, min(int(_LONGEST_RECORD_S * rate_hz), _SIGNAL_BYTES // (2 * leads)))
    sizes = np.arange(1, most + 1)
    seconds = np.round(sizes / rate_hz, 6)
    errors = np.round(np.abs(seconds * rate_hz / sizes - 1), 9)
    best = np.lexsort((np.abs(np.log(seconds)), errors))[0]
    return int(sizes[best]), float(seconds[best])


def _faults(
    samples: SampleFile, leads: Sequence[Lead], scales: Sequence[Scale], size: int
) -> Iterator[Remark]:
    """Where samples are missing, as in the rest of the last data record, or clipped."""
    found: defaultdict[tuple[str, int], list[Span]] = defaultdict(list)
    first, joined = 0, math.ceil(_JOINED_S * samples.rate_hz)
    for block in samples.blocks(size):
        for lead, values in enumerate(block.T):
            found[f"{GAP}: no samples", lead] += _runs(np.isnan(values), first, joined)
            found["clipped", lead] += _runs(scales[lead].clips(values), first, joined)
        first += len(block)
    names: defaultdict[tuple[str, Span], list[str]] = defaultdict(list)
    for (text, lead), runs in found.items():
        for span in Spans(runs):
            names[text, span].append(leads[lead].name)
    for (text, (start, end)), which in names.items():
        where = "" if len(which) == len(leads) else f" in {', '.join(which)}"
        t = samples.origin_s + start / samples.rate_hz
        yield Remark(t, text + where, (end - start) / samples.rate_hz)


def _runs(flags: NDArray[np.bool_], first: int, joined: int) -> list[Span]:
    at = first + np.flatnonzero(flags)
    parts = np.split(at, np.flatnonzero(np.diff(at) > joined) + 1)
    return [(int(part[0]), int(part[-1]) + 1) for part in parts if len(part)]


def _annotation_lists(
    notes: list[Remark], origin_s: float, records: int, record_s: float
) -> list[bytes]:
    """For each data record: its time, and then the annotations that start in it."""
    lists = [f"+{decimal(index * record_s)}\x14\x14\0".encode() for index in range(records)]
    for t, text, duration_s in sorted(notes, key=lambda note: note.t):
        onset_s = max(0.0, t - origin_s)
        timing = f"+{decimal(onset_s)}" + (f"\x15{decimal(duration_s)}" if duration_s else "")
        index = min(int(onset_s / record_s), records - 1)
        lists[index] += b"%b\x14%b\x14\0" % (timing.encode(), as_utf8(text, _TEXT_BYTES))
    return lists


def _header(
    stretch: Stretch, scales: Sequence[Scale], sizes: tuple[int, int], records: int, record_s: float
) -> bytes:
    """`sizes` are the numbers that a lead, and the annotations, have in a data record."""
    signals: list[tuple[object, ...]] = [
        (
            # A lead must not pass for the annotations.
            lead.name.replace("DF Annotations", "DF_Annotations"),
            f"{MINIMUM_IS_MISSING}; rounded by at most {scale.error:g}",
            lead.unit,
            *(header_number(scale.value_of(end)) for end in (scale.missing, scale.top)),
            *(scale.missing, scale.top, "", sizes[0], ""),
        )
        for lead, scale in zip(stretch.leads, scales, strict=True)
    ]
    signals.append(("EDF Annotations", "", "", -1, 1, -0x8000, 0x7FFF, "", sizes[1], ""))
    fields: list[tuple[object, int]] = [
        (0, 8),
        # The patient and the date are unknown, and these are EDF+'s spellings of that.
        ("X X X X", 80),
        (f"Startdate X X X cardiomon offset_s={decimal(stretch.origin_s)}", 80),
        ("01.01.8500.00.00", 16),
        (256 * (len(signals) + 1), 8),
        ("EDF+C", 44),
        (records, 8),
        (decimal(record_s), 8),
        (len(signals), 4),
    ]
    fields += [(each[i], width) for i, width in enumerate(_SIGNAL_FIELDS) for each in signals]
    return "".join(str(value)[:width].ljust(width) for value, width in fields).encode("ascii")

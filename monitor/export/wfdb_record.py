"""A stretch as a WFDB record, by the specifications header(5) and signal(5).

The wfdb package writes the annotations. It would need all the samples in memory, several times.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from operator import itemgetter
from pathlib import Path

import numpy as np

from monitor.export.annotations import (
    ANNOTATOR,
    GAP,
    NOISE,
    Entry,
    clock_hz,
    encode,
    exported_marks,
)
from monitor.export.leads import Lead
from monitor.export.remarks import provenance, remarks
from monitor.export.samples import SampleFile
from monitor.export.scale import fits_16_bits, scale_16, scale_32
from monitor.export.stretch import Stretch
from monitor.export.text import as_ascii
from sources.base import Notify
from sources.events import Beat
from sources.playback.annotations import BEAT_LABELS
from sources.playback.marks import COMMENT

_NO_UNIT = "NU"
"""A header that states no unit means mV."""
_LONGEST_TEXT = 200
"""A header's line may have 255 characters."""


def write_wfdb(stretch: Stretch, paths: Mapping[str, Path], notify: Notify) -> None:
    samples, lines = stretch.samples, []
    if samples:
        rate_hz, count = samples.rate_hz, samples.count
        lines = _write_signals(samples, stretch.leads, paths[".dat"], notify)
    else:
        rate_hz = clock_hz(stretch.info)
        count = round(stretch.seconds * rate_hz)
    record = f"{paths['.hea'].stem} {len(stretch.leads)} {rate_hz:.12g} {count}"
    lines = [record, *lines, f"# {as_ascii(provenance(stretch))[:_LONGEST_TEXT]}"]
    paths[".hea"].write_bytes("".join(f"{line}\n" for line in lines).encode("ascii"))

    # Rounding must not put an annotation after the last sample.
    last_s = stretch.origin_s + (count - bool(samples)) / rate_hz
    for annotator, entries in ((ANNOTATOR, _ours(stretch)), ("atr", list(_references(stretch)))):
        if entries or annotator == ANNOTATOR:
            entries = [(min(t, last_s), symbol, note) for t, symbol, note in entries]
            paths[f".{annotator}"].write_bytes(encode(entries, rate_hz, stretch.origin_s))


def _write_signals(samples: SampleFile, leads: list[Lead], path: Path, notify: Notify) -> list[str]:
    """Returns the header's line for each lead, and then its comments."""
    scale_of = scale_16 if all(fits_16_bits(lead.extent) for lead in leads) else scale_32
    scales = [scale_of(lead.extent) for lead in leads]
    firsts: list[int] = []
    sums, clipped = np.zeros((2, len(leads)), np.int64)
    with path.open("wb") as file:
        for block in samples.blocks():
            columns = [scale.numbers(values) for scale, values in zip(scales, block.T, strict=True)]
            file.write(np.column_stack(columns).tobytes())
            firsts = firsts or [int(column[0]) for column in columns]
            sums += [column.sum(dtype=np.int64) & 0xFFFF for column in columns]
            clipped += [s.clips(values).sum() for s, values in zip(scales, block.T, strict=True)]
    lines, comments = [], []
    for index, (lead, scale) in enumerate(zip(leads, scales, strict=True)):
        name, unit = lead.name[:80], re.sub(r"[^\w^?%/-]", "", lead.unit)[:20] or _NO_UNIT
        gain = np.format_float_positional(scale.gain, trim="-")
        lines.append(
            f"{path.name} {scale.bits} {gain}({scale.baseline})/{unit} {scale.bits} 0 "
            f"{firsts[index]} {sums.astype(np.int16)[index]} 0 {name}"
        )
        comments.append(f"# signal {index}: rounded by at most {scale.error:g} {unit}")
        if clipped[index]:
            comments[-1] += f", but for {clipped[index]} clipped samples"
            notify(f"{path.name}: {clipped[index]} samples of {name} are too large, and clipped")
    return lines + comments


def _ours(stretch: Stretch) -> list[Entry]:
    entries: list[Entry] = []
    if not stretch.info.has_sites:
        # Brackets would say that the beats within VF are not annotated.
        unwanted = "[]" if stretch.info.is_patient else "[]+"
        found = exported_marks(stretch.seen, stretch.seen.alerts)
        entries = [entry for entry in found if entry[1] not in unwanted]
    entries += [(t, NOISE if s.startswith(GAP) else COMMENT, s) for t, s, _ in remarks(stretch)]
    entries.sort(key=itemgetter(0))
    return list(_closing_gaps(entries, [] if stretch.info.has_sites else stretch.seen.beats))


def _closing_gaps(entries: list[Entry], beats: list[Beat]) -> Iterator[Entry]:
    """A gap lasts until the next beat. No reader may make an interval where a beat has none."""
    unchained_s = {beat.t for beat in beats[1:] if beat.interval is None}
    last_s, in_gap = 0.0, False
    for t, symbol, note in entries:
        if symbol in BEAT_LABELS:
            if t in unchained_s and not in_gap:
                yield last_s, NOISE, GAP
            if t in unchained_s or in_gap:
                yield t, NOISE, ""
            last_s, in_gap = t, False
        in_gap |= symbol == NOISE
        yield t, symbol, note


def _references(stretch: Stretch) -> Iterator[Entry]:
    """A symbol that a source has defined for itself becomes a comment."""
    from wfdb.io.annotation import ann_labels

    known = {label.symbol for label in ann_labels if label.label_store}
    for each in stretch.references:
        if each.symbol in known:
            yield each.t, each.symbol, each.note
        else:
            yield each.t, COMMENT, f"{each.symbol} {each.note}".strip()

"""The bytes of a WFDB annotation file, in the MIT format of annot(5), as far as they are whole.

The wfdb package fails on a file that is cut short, never returns from one with a definition that
it does not know, and takes the rate from its own reading of the header.
"""

from __future__ import annotations

import re
from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sources.playback.marks import decode_text

_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
"""By code. A space stands for none."""
_NOTE, _SKIP, _SUBTYPE, _AUX = 22, 59, 61, 63
_EARLIEST_S, _LATEST_S = -1e3, 1e9
_RATE = re.compile(r"## time resolution: *(\d+\.?\d*(?:[eE][-+]?\d+)?)")
_DEFINITION = re.compile(r"(\d\d?) (\S{1,8})(?: |$)")


class AnnotationFile(NamedTuple):
    """In the file's order. The notes and subtypes are by index."""

    rate_hz: float
    samples: NDArray[np.int64]
    symbols: NDArray[np.str_]
    notes: dict[int, str]
    subtypes: dict[int, int]
    fault: str
    """Why the rest could not be read, as words to follow the file's name."""


class _Entries:
    """A 16-bit word has a code in its high six bits, and a step in time or a value in the rest."""

    def __init__(self, data: bytes) -> None:
        self.samples, self.codes = array("q"), bytearray()
        self.notes: dict[int, str] = {}
        self.subtypes: dict[int, int] = {}
        self.fault = self._read(data)

    def _read(self, data: bytes) -> str:
        words = np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16).data
        at, sample, count = 0, 0, len(words)
        while at < count:
            code, value = divmod(words[at], 1024)
            at += 1
            if not (code or value):
                # Files may be padded to whole blocks, with zeros or DOS's end of file.
                return "has data after its end mark" if data[2 * at :].strip(b"\0\x1a\r\n") else ""
            if code < _SKIP:
                sample += value
                self.samples.append(sample)
                self.codes.append(code)
            elif code == _SKIP:
                if (at := at + 2) <= count:
                    step = words[at - 2] << 16 | words[at - 1]
                    sample += step - (step >> 31 << 32)
            elif code == _SUBTYPE:
                self.subtypes[len(self.codes) - 1] = value
            elif code == _AUX:
                size = value & 0xFF
                text = data[2 * at : 2 * at + size].partition(b"\0")[0]
                if (at := at + (size + 1) // 2) <= count:
                    self.notes[len(self.codes) - 1] = decode_text(text).strip()
        return "is truncated"


def parse_annotations(data: bytes, frame_rate_hz: float) -> AnnotationFile:
    """`frame_rate_hz` is the clock of a file that states none. Raises `ValueError`."""
    entries = _Entries(data)
    samples, codes = np.asarray(entries.samples, np.int64), np.asarray(entries.codes, np.uint8)
    # Comments at time 0 describe the file.
    describes = (codes == _NOTE) & (samples == 0)
    definitions = [entries.notes.get(index, "") for index in np.flatnonzero(describes).tolist()]
    stated = (float(match[1]) for text in definitions if (match := _RATE.match(text)))
    rate_hz = next(stated, 0.0) or frame_rate_hz
    if not 1e-9 < rate_hz < 1e12:
        raise ValueError(f"its time resolution is {rate_hz:g}")

    kept, fault = (codes > 0) & ~describes, entries.fault
    absurd = kept & ((samples < _EARLIEST_S * rate_hz) | (samples > _LATEST_S * rate_hz))
    if absurd.any():
        kept[absurd.argmax() :], fault = False, "has an impossible time"
    places = np.cumsum(kept) - 1
    return AnnotationFile(
        rate_hz,
        samples[kept],
        np.array(_symbols(definitions))[codes[kept]],
        {int(places[i]): note for i, note in entries.notes.items() if i >= 0 and kept[i]},
        {int(places[i]): bits for i, bits in entries.subtypes.items() if i >= 0 and kept[i]},
        fault,
    )


def _symbols(definitions: list[str]) -> list[str]:
    symbols = [symbol.strip() for symbol in _SYMBOLS.ljust(100)]
    defining = False
    for text in definitions:
        if text.startswith("## "):
            defining = text == "## annotation type definitions"
        elif defining and (match := _DEFINITION.match(text)):
            symbols[int(match[1])] = match[2]
    return symbols

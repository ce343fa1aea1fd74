"""Playback of a Holter recording in the ISHNE format. The patient's details are never read."""

from __future__ import annotations

import binascii
import os
import struct
from typing import BinaryIO

import numpy as np

from sources.playback.channel_source import ChannelSource, Contents, Floats, Read, read_exactly
from sources.playback.leads import Channel, choose_leads
from sources.playback.limits import check_rate

# The checksum, the number of samples, the ECG's offset, the number of leads, each lead's code and
# nV a count, and the rate. The patient's details lie in the 130 bytes that are skipped.
_HEADER = struct.Struct("<8xH4xi4xi130xh24s24x24s42xH248x")
_CHECKED_FROM = 10
_LONGEST_HEADER = 1 << 24
_MAX_LEADS = 12
_LEAD_FAULT = -32768
_LEAD_NAMES = dict(
    enumerate("X Y Z I II III aVR aVL aVF V1 V2 V3 V4 V5 V6 ES AS AI".split(), 2)  # noqa: SIM905
)


class IshneSource(ChannelSource):
    format_name = "ISHNE"

    def _inspect(self, file: BinaryIO) -> Contents:
        if len(header := file.read(_HEADER.size)) < _HEADER.size:
            raise ValueError("its header is truncated")
        checksum, stated, self._offset, count, codes, steps, rate_hz = _HEADER.unpack(header)
        size = file.seek(0, os.SEEK_END)
        if not 0 < count <= _MAX_LEADS:
            raise ValueError(f"it has {count} leads, and the format allows 1 to {_MAX_LEADS}")
        if not _HEADER.size <= self._offset <= min(size, _LONGEST_HEADER):
            raise ValueError(f"its ECG is said to start at byte {self._offset} of {size}")
        rate_hz = check_rate(rate_hz, str(self._path))

        notices = []
        checked = read_exactly(file, _CHECKED_FROM, self._offset - _CHECKED_FROM)
        if binascii.crc_hqx(checked, 0xFFFF) != checksum:
            notices.append("its header's checksum is wrong, so check the rate and the leads")
        nanovolts = np.frombuffer(steps, "<i2", count)
        if is_scaled := bool((nanovolts > 0).all()):
            self._scales = nanovolts * 1e-6
        else:
            self._scales = np.ones(count)
            notices.append("a lead's resolution is not stated, so the values are counts")
        channels = [
            Channel(_LEAD_NAMES.get(code, f"lead {i}"), "mV" if is_scaled else "", rate_hz, True)
            for i, code in enumerate(np.frombuffer(codes, "<i2", count).tolist())
        ]

        frames, spare = divmod(size - self._offset, 2 * count)
        # Some writers count the samples of one lead, and others those of all.
        lengths = [stated // count, stated] if stated % count == 0 else [stated]
        longer = sorted({length for length in lengths if length > frames})
        missing = "its last sample is incomplete" if spare else ""
        if longer and frames not in lengths:
            doubt = "at least " if len(longer) > 1 else ""
            missing = f"{doubt}{(longer[0] - frames) / rate_hz:.6g} s are missing"
        elif stated > 0 and frames not in lengths:
            notices.append(f"its header counts {stated} samples; playing all {frames} of each lead")
        return Contents(
            channels=channels,
            leads=choose_leads(channels, self._options.channel, str(self._path)),
            frames=frames,
            frame_bytes=2 * count,
            notices=notices,
            missing=missing,
        )

    def _reader(self) -> Read:
        return self._read

    def _read(self, file: BinaryIO, first: int, count: int) -> list[Floats]:
        size = 2 * len(self._scales)
        data = read_exactly(file, self._offset + first * size, count * size)
        counts = np.frombuffer(data, "<i2").reshape(count, -1)
        values = np.where(counts == _LEAD_FAULT, np.nan, counts * self._scales)
        return [values[:, lead] for lead in self.contents.leads.channels]

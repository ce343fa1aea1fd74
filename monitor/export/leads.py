"""What a file's header says of each lead."""

from __future__ import annotations

from typing import NamedTuple

from monitor.display.text import tissue_lead
from monitor.export.samples import SampleFile
from monitor.export.scale import Extent, extents
from monitor.export.text import as_ascii
from sources.events import StreamInfo
from sources.playback.channels import is_ecg_name, is_unnamed


class Lead(NamedTuple):
    name: str
    unit: str
    """Empty if it is unknown."""
    extent: Extent


def describe_leads(info: StreamInfo, samples: SampleFile) -> list[Lead]:
    names = [_name(info, lead) for lead in range(samples.leads)]
    shares = [_shares_unit(info, lead, name) for lead, name in enumerate(names)]
    units = [as_ascii(info.unit) if each else "" for each in shares]
    return list(map(Lead, names, units, extents(samples, [info.millivolt * s for s in shares])))


def _name(info: StreamInfo, lead: int) -> str:
    name = as_ascii(info.leads[lead]) if lead < len(info.leads) else ""
    if name or lead:
        return name or f"lead {lead + 1}"
    return "ECG" if info.has_ecg else as_ascii(tissue_lead(info)) or "lead 1"


def _shares_unit(info: StreamInfo, lead: int, name: str) -> bool:
    """A stream states only its first lead's unit. A voltage holds for its other ECG leads too."""
    is_ecg = lead in info.ecg_leads and (is_ecg_name(name) or is_unnamed(name))
    return lead == 0 or (is_ecg and bool(info.millivolt))

"""What channels' labels say: which are no electrodes in the heart, and whether they are bipolar."""

from __future__ import annotations

import re
from collections.abc import Sequence

from sources.playback.channels import printable, says_ecg
from sources.tables.vocabulary import without_unit

_LIMB_LEAD = re.compile(r"(lead|ml)?[ _-]*(i{1,3}|av[rlf])", re.IGNORECASE)
_CHEST_LEAD = re.compile(r"(lead)?[ _-]*v[1-6]?", re.IGNORECASE)
_OTHER = re.compile(r"stim|trig|marker|resp|press|pleth|\b(abp|bp|lvp|art|status)\b", re.IGNORECASE)
_BIPOLE = re.compile(
    r"\bbi(pol\w*)?\b|\d ?[-,] ?[a-z]*\d"
    r"|^(cs|his|abl|map|hra|rva?|halo)[ _]*([dmp]\b|12|34|56|78|90)",
    re.IGNORECASE,
)
_LABEL = re.compile(r".{0,12}\d.{0,3}|.{0,5}")


def shown_label(name: str) -> str:
    """A header may name the patient, so only what looks like an electrode's label is kept."""
    label = printable(without_unit(name))
    return label if _LABEL.fullmatch(label) else ""


def not_electrodes(names: Sequence[str]) -> dict[int, str]:
    """Why each such channel is left out.

    >>> not_electrodes(["II", "V1", "CS12", "Stim"])
    {0: 'surface ECG', 1: 'surface ECG', 3: 'not an electrode'}
    """
    plain = [without_unit(name).strip() for name in names]
    # The rows of a large grid are lettered, and one of them is V.
    has_chest_leads = not any(re.fullmatch(r"(?i)u\d+", name) for name in plain)
    reasons = {}
    for index, name in enumerate(plain):
        is_chest = has_chest_leads and _CHEST_LEAD.fullmatch(name)
        if _LIMB_LEAD.fullmatch(name) or is_chest or says_ecg(name):
            reasons[index] = "surface ECG"
        elif _OTHER.search(name):
            reasons[index] = "not an electrode"
    # Some writers call every channel ECG.
    return {} if all(map(says_ecg, plain)) else reasons


def are_bipolar(names: Sequence[str]) -> bool:
    """
    >>> [are_bipolar(names) for names in (["CS12", "CS34"], ["A 1-2", "A 3-4"], ["E12", "E34"])]
    [True, True, False]
    """
    return 2 * sum(bool(_BIPOLE.search(name)) for name in names) > len(names)

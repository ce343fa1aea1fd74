"""The events of a stream. They are also the wire and recording format, so only add to them.

A stream is a `StreamInfo` followed by other events in the order in which they became known
(`known_at`). `Samples` are the exception: a chunk may be any length, and comes before the events
that fall within it.
"""

from __future__ import annotations

from itertools import accumulate
from typing import TYPE_CHECKING, Annotated, Literal, TypeGuard

from msgspec import Meta, Struct

from sources.profiles import DEFAULT_PROFILE, Profile, profile_named

# numpy is imported where it is used, since `cardiomon --help` would take twice as long with it.
if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

TICK_S = 0.5
"""Ticks fall on multiples of this, so that results do not depend on how samples were chunked."""

THERAPY_DELAY_S = 1.0
"""Therapy acts this long after it is requested, which lets a simulator run ahead a little."""

THERAPY_WAIT_S = 3.0
"""The longest that therapy waits for a beat to be timed from."""

MAX_SITES = 4096

REGIMES = ("steady", "alternans", "quasiperiodic", "chaotic", "irregular", "silent")
"""What a rhythm's dynamics can be. The `regime` reading's value is an index into this."""

_MILLIVOLT = {"v": 1e-3, "mv": 1.0, "uv": 1e3, "μv": 1e3}

# Bounds also reject NaN and infinity in events that arrive from outside.
Seconds = Annotated[float, Meta(ge=-1e3, le=1e10)]
Span = Annotated[float, Meta(gt=0, le=1e7)]
Rate = Annotated[float, Meta(ge=1, le=1e5)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
QualityState = Literal["good", "flat", "clipped", "hum", "noise", "invalid"]
TherapyKind = Literal["atp", "shock"]
Cycle = Annotated[float, Meta(ge=0.02, le=2)]
Pause = Annotated[float, Meta(ge=0, le=2)]


class _Event(Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    t: Seconds

    @property
    def known_at(self) -> float:
        """The stream time at which this event could first be reported."""
        return self.t


class StreamInfo(_Event, frozen=True, tag="info"):
    """Opens a stream at time `t`. A second one, after a seek or restart, resets the detectors."""

    kind: Literal["ecg", "beats", "tissue"] = "beats"
    """`ecg`: a patient's waveform and beats. `beats`: beats alone. `tissue`: activations, measured
    or simulated. The properties below answer what a program usually wants to know."""
    description: str = ""
    """One line about the source, for display."""
    rate_hz: Rate | None = None
    """The waveform's sampling rate."""
    unit: str = ""
    """The waveform's unit, such as `mV`, where it is known."""
    resolution_s: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """The step of the clock that timed the beats; 0 if they are interpolated."""
    sites: Annotated[int, Meta(ge=1, le=MAX_SITES)] = 1
    """The number of places that give beats: probes, electrodes or pixels."""
    end_s: Seconds | None = None
    """When the stream will end, where that is known."""
    live: bool = False
    """A device sets the pace, so the stream cannot be paused or sped up."""
    seekable: bool = False
    """The source can start at any time."""
    treatable: bool = False
    """The source is a simulation that acts on `Therapy` and `ParameterChange` commands."""
    replayed: bool = False
    """The events come from a recording, so commands have no effect."""
    parameters: dict[str, float] = {}
    """The adjustable model parameters at `t`, the most interesting one first."""
    leads: tuple[str, ...] = ()
    """The names of the waveform's leads, where they are known. `Samples.values` is the first."""
    voltage_lead: Annotated[int, Meta(ge=0)] | None = None
    """The lead, counted from 0, that is the membrane voltage at one site of a tissue."""
    profile: str = DEFAULT_PROFILE
    """What kind of heart this is, as `--profile` names it."""
    pulse_leads: tuple[Annotated[int, Meta(ge=1)], ...] = ()
    """The leads, counted from 0, that are an arterial pressure or a plethysmogram."""
    positions: tuple[tuple[Fraction, Fraction], ...] = ()
    """Each site's (x, y) as fractions of the tissue's picture, from the top left. Empty if they
    are unknown."""
    site_names: tuple[str, ...] = ()
    """Each electrode's label, where the file has them."""
    left_out: tuple[int, ...] = ()
    """The sites that will give no beats, such as bad electrodes."""
    apd_name: str = "APD"
    """What a beat's `apd` is here: `APD80` in a film, or `ARI` at electrodes."""

    @property
    def used_sites(self) -> tuple[int, ...]:
        """The sites that may give beats."""
        left_out = set(self.left_out)
        return tuple(site for site in range(self.sites) if site not in left_out)

    @property
    def ecg_leads(self) -> tuple[int, ...]:
        """The leads, counted from 0, that beats are sensed from. The first always is one."""
        others = (*self.pulse_leads, self.voltage_lead)
        return (0, *(lead for lead in range(1, len(self.leads)) if lead not in others))

    @property
    def millivolt(self) -> float:
        """One mV in the waveform's unit; 0 if the unit is unknown."""
        return _MILLIVOLT.get(self.unit.strip().casefold(), 0.0)

    @property
    def subject(self) -> Profile:
        """The profile's row. A name from a later release counts as the default."""
        return profile_named(self.profile)

    @property
    def is_tissue(self) -> bool:
        """The beats are activations at places in a tissue, and the stream ticks all the time."""
        return self.kind == "tissue"

    @property
    def is_patient(self) -> bool:
        """The beats are a whole heart's, so a patient's alarms and analyses apply."""
        return not self.is_tissue and self.subject.is_patient

    @property
    def has_ecg(self) -> bool:
        """There is a waveform, and the beats are sensed from it."""
        return self.kind == "ecg"

    @property
    def has_waveform(self) -> bool:
        """`Samples` will come, from a patient or from tissue."""
        return self.has_ecg or (self.is_tissue and self.rate_hz is not None)

    @property
    def has_sites(self) -> bool:
        """Beats come from more than one site."""
        return self.sites > 1

    @property
    def accepts_commands(self) -> bool:
        """Therapy and parameter changes would have an effect."""
        return self.treatable and not self.replayed


class Samples(_Event, frozen=True, tag="samples"):
    """Evenly spaced samples, the first at `t`. NaN marks an invalid one."""

    rate_hz: Rate
    """The sampling rate."""
    data: bytes
    """Little-endian float32."""
    others: tuple[bytes, ...] = ()
    """The same for each further lead, if the source sends any."""

    def __post_init__(self) -> None:
        if len(self.data) % 4:
            raise ValueError("data is not a whole number of float32 samples")
        if self.others and any(len(other) != len(self.data) for other in self.others):
            raise ValueError("the leads differ in length")

    @classmethod
    def of(cls, t: float, rate_hz: float, values: ArrayLike, *others: ArrayLike) -> Samples:
        import numpy as np

        first, *rest = (np.asarray(lead, dtype="<f4").tobytes() for lead in (values, *others))
        return cls(float(t), float(rate_hz), first, tuple(rest))

    def lead(self, index: int) -> NDArray[np.float32]:
        """A read-only view of one lead, counted from 0. It is empty if that lead was not sent."""
        import numpy as np

        leads = (self.data, *self.others)
        return np.frombuffer(leads[index] if index < len(leads) else b"", dtype=np.float32)

    @property
    def values(self) -> NDArray[np.float32]:
        """A read-only view of the samples."""
        import numpy as np

        return np.frombuffer(self.data, dtype=np.float32)

    @property
    def end_s(self) -> float:
        """The time of the first sample after this chunk."""
        return self.t + (len(self.data) // 4) / self.rate_hz


class Beat(_Event, frozen=True, tag="beat"):
    """An R peak, or an activation at one site of a tissue."""

    interval: Span | None = None
    """Seconds since this site's previous beat; None for the first, and after a gap."""
    site: Annotated[int, Meta(ge=0, lt=MAX_SITES)] = 0
    """Counted from 0, which is a patient's only site."""
    apd: Span | None = None
    """Action potential duration in seconds, for tissue."""
    label: Literal["normal", "ventricular", "other", "unknown"] = "unknown"
    """`other` is a beat that is neither normal nor ventricular, such as a paced or atrial one."""
    detected_at: Seconds | None = None
    """When sensing reported the beat, if later than `t`."""
    paced: bool = False
    """A pacemaker's pulse set it off. Its label is then `other`."""

    @property
    def known_at(self) -> float:
        return self.t if self.detected_at is None else self.detected_at


class Tick(_Event, frozen=True, tag="tick"):
    """Time has reached a multiple of `TICK_S`.

    Streams with samples and tissue streams tick every time. Beat-only streams tick during pauses.
    """


class Gap(_Event, frozen=True, tag="gap"):
    """Data is missing from `t` on. No interval spans a gap."""

    reason: str = ""
    """Why, in a few words."""
    lost_messages: int = 0
    """How many messages the link lost, if that is the cause."""


class Quality(_Event, frozen=True, tag="quality"):
    """The signal's quality has changed. A stream starts as `good`."""

    state: QualityState = "good"


class Lead(_Event, frozen=True, tag="lead"):
    """An electrode has come off, or is back on. Samples are NaN while it is off."""

    attached: bool


class Connection(_Event, frozen=True, tag="connection"):
    """The source has gone silent, or is back."""

    connected: bool
    reason: str = ""


class Annotation(_Event, frozen=True, tag="annotation"):
    """Ground truth in WFDB's notation, for display and scoring. Detectors never see it."""

    symbol: str
    note: str = ""
    """For symbol `+`, the rhythm that starts here, such as `(VT`."""


class Frame(_Event, frozen=True, tag="frame"):
    """A picture of the tissue for display. Detectors never see it."""

    width: Annotated[int, Meta(ge=1)]
    height: Annotated[int, Meta(ge=1)]
    data: bytes
    """One byte a pixel, row by row: 0 is rest, 254 is peak voltage and 255 is an obstacle."""
    tips: tuple[tuple[float, float], ...] = ()
    """Spiral tips as (x, y) fractions of the sheet, from the top left."""

    def __post_init__(self) -> None:
        if len(self.data) != self.width * self.height:
            raise ValueError("data does not hold width × height pixels")


class ParameterChange(_Event, frozen=True, tag="parameter"):
    """A model parameter has this value from `t` on. As a command, it asks for that."""

    key: str
    value: float


class Therapy(_Event, frozen=True, tag="therapy"):
    """Therapy starts at `t`. As a command, or as a detector's output, it asks for that.

    A request with `coupling_s` or `confirm_s` is only ready at `t`, and waits for a sensed beat.

    Examples
    --------
    >>> ramp = Therapy(0, "atp", pulses=5, cycle_s=0.5, ramp_s=0.125, shortest_cycle_s=0.25)
    >>> ramp.cycles_s, ramp.words
    ([0.5, 0.375, 0.25, 0.25], '5 pulses, from 500 to 250 ms apart')
    """

    kind: TherapyKind
    """`atp`, which is a burst of anti-tachycardia pacing, or `shock`."""
    strength: Annotated[float, Meta(ge=0, le=100)] = 1.0
    """A multiple of the simulator's standard pulse or shock."""
    pulses: Annotated[int, Meta(ge=1, le=100)] = 8
    """The pulses in a burst."""
    cycle_s: Cycle = 0.25
    """Seconds between them; in a ramp, between the first two."""
    ramp_s: Pause = 0.0
    """Each further interval is this much shorter."""
    shortest_cycle_s: Cycle = 0.02
    """A ramp gets no faster than this."""
    coupling_s: Pause | None = None
    """It starts this long after the latest sensed beat, so 0 synchronises a shock. If it has found
    no such moment after 3 s it starts anyway, and is reported with None here."""
    confirm_s: Pause | None = None
    """Reconfirmation: that beat must end an interval shorter than this, as must one of the two
    before it. It is aborted once two of three are not, or after those 3 s."""
    site: Annotated[int, Meta(ge=0, lt=MAX_SITES)] = 0
    """Where those beats are sensed."""

    @property
    def waits_for_beat(self) -> bool:
        return self.coupling_s is not None or self.confirm_s is not None

    @property
    def cycles_s(self) -> list[float]:
        """The intervals between a burst's pulses."""
        shortest_s = min(self.shortest_cycle_s, self.cycle_s)
        return [max(self.cycle_s - n * self.ramp_s, shortest_s) for n in range(self.pulses - 1)]

    @property
    def pulses_s(self) -> list[float]:
        """The time of each pulse, if it starts at `t`. A shock is one."""
        return list(accumulate(self.cycles_s if self.kind == "atp" else (), initial=self.t))

    @property
    def words(self) -> str:
        """Its size and timing, for people. The wording may change."""
        if self.kind == "shock":
            size = f"strength {self.strength:g}"
        elif self.ramp_s and self.pulses > 2:
            first, *_, last = (1000 * cycle_s for cycle_s in self.cycles_s)
            size = f"{self.pulses} pulses, from {first:.0f} to {last:.0f} ms apart"
        else:
            size = f"{self.pulses} pulses, {1000 * self.cycle_s:.0f} ms apart"
        if self.coupling_s:
            return f"{size}, {1000 * self.coupling_s:.0f} ms after a beat"
        return size if self.coupling_s is None else f"{size}, synchronised"


class Note(_Event, frozen=True, tag="note"):
    """Something that the user should be told. A later note on the same `topic` replaces it."""

    text: str
    topic: str = ""
    aborted: TherapyKind | None = None
    """This therapy was called off at `t`, and `text` says why. That is a note, and no `Therapy`,
    so that a subscriber which does not know the field cannot take it for one that was given."""


def is_abort(item: object) -> TypeGuard[Note]:
    return type(item) is Note and item.aborted is not None


class Mark(_Event, frozen=True, tag="mark"):
    """A moment that a user has marked. Detectors never see it.

    It can be dated before the events that precede it, since its text takes time to type.
    """

    text: str = ""
    """The user's words, which may be none. They are never markup."""


class End(_Event, frozen=True, tag="end"):
    """The stream is over. The publisher adds this; a source just returns or raises."""

    error: str = ""


Event = (
    StreamInfo
    | Samples
    | Beat
    | Tick
    | Gap
    | Quality
    | Lead
    | Connection
    | Annotation
    | Frame
    | ParameterChange
    | Therapy
    | Note
    | Mark
    | End
)
"""Anything that a stream holds. Each has `t`, in seconds since the stream began."""
Command = Therapy | ParameterChange

"""The typed events, and their form on the wire."""

from typing import Annotated, Any, ClassVar, Literal, get_args

import msgspec

Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
SPECTRUM_ORDER = 8
StageName = Literal["wake", "light", "deep", "rem", "unknown"]


class _Event(msgspec.Struct, frozen=True, kw_only=True, gc=False, tag_field="type"):
    type: ClassVar[str]

    v: int = 1
    source: str
    seq: int
    t: float
    time: str | None


class Beat(_Event, frozen=True, kw_only=True, tag="beat"):
    """An R peak at `t`."""

    type = "beat"
    rr_ms: float | None
    normal: bool


class Hrv(_Event, frozen=True, kw_only=True, tag="hrv"):
    """Heart-rate variability at the end of a 10 s step."""

    type = "hrv"
    hr_bpm: float | None
    rmssd_ms: float | None
    sdnn_ms: float | None
    vlf_n: float | None
    lf_n: float | None
    hf_n: float | None
    lf_hf: float | None
    hf_pole_hz: float | None
    hf_pole_modulus: float | None
    apen: float | None
    pd2: float | None


class Lorenz(_Event, frozen=True, kw_only=True, tag="lorenz"):
    """The Lorenz plot of the 60 s that end at `t`."""

    type = "lorenz"
    m_ms: float | None
    s_ms2: float | None
    sd_along_ms: float | None
    sd_across_ms: float | None
    m_norm: float | None
    s_norm: float | None
    sleep_level: float | None


class Spectrum(_Event, frozen=True, kw_only=True, tag="spectrum"):
    """The intervals' model x[n] = sum of coefficients[k - 1] x[n - k], plus noise, at `t`.

    One sample lasts `rr_ms`, and `noise_ms2` is the variance of the noise.
    """

    type = "spectrum"
    coefficients: tuple[float, ...]
    noise_ms2: float
    rr_ms: float


class Breathing(_Event, frozen=True, kw_only=True, tag="breathing"):
    """The breathing rate over the 60 s that end at `t`; null when it is unsure."""

    type = "breathing"
    rate_per_min: float | None
    confidence: Probability


class Motion(_Event, frozen=True, kw_only=True, tag="motion"):
    """Movement and body position in the 10 s that end at `t`."""

    type = "motion"
    activity_mg: float
    position: Literal["back", "front", "left", "right", "upright", "unknown"]


class Stage(_Event, frozen=True, kw_only=True, tag="stage"):
    """The sleep stage of the 30 s epoch that starts at `t`. An unknown stage has a reason."""

    type = "stage"
    stage: StageName
    probabilities: dict[str, Probability | None]
    reason: str | None


class Arousal(_Event, frozen=True, kw_only=True, tag="arousal"):
    """An autonomic arousal from sleep that began at `t`."""

    type = "arousal"
    duration_s: float
    probability: Probability
    hr_rise_bpm: float


class UPattern(_Event, frozen=True, kw_only=True, tag="u_pattern"):
    """A U-shaped dip of the beat intervals that began at `t`."""

    type = "u_pattern"
    duration_s: float
    depth_ms: float
    depth_pct: float
    area_ms_s: float


class Apnea(_Event, frozen=True, kw_only=True, tag="apnea"):
    """Screening for disordered breathing in the minute that starts at `t`."""

    type = "apnea"
    probability: Probability
    apnea: bool


class Sleep(_Event, frozen=True, kw_only=True, tag="sleep"):
    """Falling asleep, waking up, or the wake-up alarm."""

    type = "sleep"
    event: Literal["onset", "awakening", "alarm"]


class Quality(_Event, frozen=True, kw_only=True, tag="quality"):
    """Signal quality over the 10 s that end at `t`."""

    type = "quality"
    score: Probability
    usable: bool
    covered_s: float = 10.0


class Status(_Event, frozen=True, kw_only=True, tag="status"):
    """The state of a bed's link. `night` changes whenever `t` and `seq` start again."""

    type = "status"
    state: Literal["connecting", "streaming", "lead_off", "disconnected", "ended"]
    battery_pct: int | None
    detail: str | None = None
    night: str | None = None
    catchup: str | None = None


class Gap(_Event, frozen=True, kw_only=True, tag="gap"):
    """Signal lost from `t` on."""

    type = "gap"
    duration_s: float
    reason: str


Event = (
    Beat
    | Hrv
    | Lorenz
    | Stage
    | Arousal
    | UPattern
    | Apnea
    | Sleep
    | Quality
    | Status
    | Gap
    | Spectrum
    | Breathing
    | Motion
)
EVENT_TYPES: dict[str, type[Event]] = {kind.type: kind for kind in get_args(Event)}

_encoder = msgspec.json.Encoder()
_decoder = msgspec.json.Decoder(Event)


def encode(event: Event) -> bytes:
    """One strict JSON object."""
    return _encoder.encode(event)


def encode_lines(events: list[Event]) -> bytes:
    return _encoder.encode_lines(events)


def decode(payload: bytes | str) -> Event:
    event: Event = _decoder.decode(payload)
    return event


def decode_lines(payload: bytes) -> list[Event]:
    return _decoder.decode_lines(payload)


def json_schema() -> dict[str, Any]:
    schema = msgspec.json.schema(Event)
    for definition in schema["$defs"].values():  # defaults are for Python; the wire has every field
        definition["required"] = list(definition["properties"])
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": "Somnobeat event", **schema}

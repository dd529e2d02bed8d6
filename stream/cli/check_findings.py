"""Judges what `check` heard from one bed, in plain words and with the cure."""

import math
import statistics
from collections.abc import Iterator
from itertools import accumulate
from typing import Literal, NamedTuple

from ...devices.chunks import (
    Acceleration,
    Beats,
    Chunk,
    Ecg,
    Gap,
    HeartSignal,
    Status,
    extent_s,
    shifted,
)
from ...devices.live.clock import floor_slope
from ...devices.live.packets import LOW_BATTERY_PCT
from ...devices.probe import Heard
from ...dsp.timing import RATE_SLACK, STEP_S
from ..events import Beat, Event, Motion, Quality
from ..pipeline import Pipeline
from ..pipeline.settings import Settings
from ..pipeline.warmup import warm_up

Arrivals = list[tuple[float, Chunk]]

_LEAST_S = 8.0
_STALLED_S = 9.0
_EMPTY_BATTERY_PCT = 5
_RESTING_BPM = (35, 120)
_BACKLOG_PACE = 4.5  # No wrong `fs` is this far out, but a backlog is.
_NO_SIGNAL = (
    "No heart signal came: switch the sensor on and wear it. For MQTT, start the sender and check "
    "the topic. Heed any warning above."
)
_CONTACT = "wet the electrodes, tighten the strap or armband, and keep still"
_POSITIONS = {
    "upright": "Upright.",
    "back": "On the back.",
    "front": "On the front.",
    "left": "On the left side.",
    "right": "On the right side.",
    "unknown": "Not known yet. Left and right are told apart once you have been upright.",
}


class Finding(NamedTuple):
    level: Literal["ok", "warn", "FAIL", "-"]
    subject: str
    text: str


def judge(heard: Heard, arrivals: Arrivals, seconds: float) -> list[Finding]:
    """The night can be recorded unless a finding is a `FAIL`."""
    statuses = [chunk for _, chunk in arrivals if isinstance(chunk, Status)]
    status = statuses[-1] if statuses else Status("connecting")
    signal = _latest_signal(arrivals)
    if heard.mistake or not signal:
        return [_no_signal(heard, status), *_battery(status)]
    start_s, end_s = _extent_s(signal[0][1])[0], _extent_s(signal[-1][1])[1]
    if heard.clock is None:
        end_s = min(end_s, start_s + seconds)
    gaps = [c for _, c in arrivals if isinstance(c, Gap) and start_s <= c.t_s < end_s]
    events = _events(signal, arrivals, start_s, end_s)
    quality = _quality(signal[0][1], events)
    return [
        _link(heard, status, signal, gaps, end_s - start_s),
        _rate(heard, signal, gaps),
        quality,
        _heart_rate(signal, events, usable=quality.level != "FAIL"),
        *_battery(status),
        *_position(events),
    ]


def _extent_s(chunk: Chunk) -> tuple[float, float]:
    return extent_s(chunk) or (math.nan, math.nan)


def _latest_signal(arrivals: Arrivals) -> Arrivals:
    """A strap may have given intervals while its ECG was starting. The night gets the last kind."""
    heart = [
        (at, chunk) for at, chunk in arrivals if isinstance(chunk, HeartSignal) and extent_s(chunk)
    ]
    others = [n for n, (_, chunk) in enumerate(heart) if type(chunk) is not type(heart[-1][1])]
    return [*heart[others[-1] + 1 if others else 0 :]]


def _events(signal: Arrivals, arrivals: Arrivals, start_s: float, end_s: float) -> list[Event]:
    """From the monitor's own pipeline. The signal is moved to t = 0, so as to fill whole steps."""
    motion = [c for _, c in arrivals if isinstance(c, Acceleration) and c.t_s >= start_s]
    warm_up(Settings())
    pipeline, events = Pipeline(), []
    for chunk in (*motion, *(chunk for _, chunk in signal)):
        events += pipeline.push(shifted(chunk, -start_s))
    last_s = STEP_S * math.ceil((end_s - start_s) / STEP_S)
    return [event for event in events + pipeline.finish() if event.t <= last_s]


def _no_signal(heard: Heard, status: Status) -> Finding:
    if heard.clock is None:
        return Finding("FAIL", "Signal", "The recording holds no heart signal.")
    if status.state == "lead_off":
        return Finding("FAIL", "Signal", f"The sensor has no contact with the skin: {_CONTACT}.")
    has_cure = status.detail is not None and ": " in status.detail
    text = status.detail if has_cure else " ".join(filter(None, (status.detail, _NO_SIGNAL)))
    return Finding("FAIL", "Link", heard.mistake or text or _NO_SIGNAL)


def _link(
    heard: Heard, status: Status, signal: Arrivals, gaps: list[Gap], length_s: float
) -> Finding:
    lost_s = min(sum(gap.duration_s for gap in gaps), length_s)
    cure = "keep still, bring the sensor and its receiver closer, and check the cable or the Wi-Fi"
    if status.state == "lead_off" or any(gap.reason == "lead_off" for gap in gaps):
        cure = _CONTACT
    if heard.clock is None:
        cure = "try a longer stretch with --seconds"
    elif status.state == "lead_off":
        return Finding("FAIL", "Link", f"The sensor lost contact with the skin: {cure}.")
    elif status.state in ("disconnected", "ended") or heard.ended_s - signal[-1][0] > _STALLED_S:
        why = f" {status.detail}" if status.detail and status.state != "streaming" else ""
        return Finding("FAIL", "Link", f"The signal stopped: {cure}.{why}")
    if length_s < _LEAST_S:
        return Finding("FAIL", "Link", f"Only {length_s:.0f} s of signal came: {cure}.")
    if not gaps:
        return Finding("ok", "Link", f"{length_s:.0f} s of signal, with no gaps.")
    text = f"{lost_s:.1f} of {length_s:.0f} s were lost: {cure}."
    return Finding("FAIL" if lost_s > length_s / 2 else "warn", "Link", text)


def _rate(heard: Heard, signal: Arrivals, gaps: list[Gap]) -> Finding:
    if isinstance(signal[0][1], Beats):
        return Finding("ok", "Rate", "Beat intervals, without ECG.")
    ecg = [(at, chunk) for at, chunk in signal if isinstance(chunk, Ecg)]
    if not ecg:
        text = "Heart rate alone gives less exact stages, and no HRV: use a chest strap if you can."
        return Finding("warn", "Rate", text)
    stated_hz = statistics.median(chunk.fs_hz for _, chunk in ecg)
    if heard.clock is None:
        return Finding("ok", "Rate", f"ECG at {stated_hz:.4g} Hz.")
    # A wrong rate looks like lost data, so only the other kinds of gap spoil the count.
    since_s = max((gap.t_s for gap in gaps if gap.reason != "lost_data"), default=-math.inf)
    ecg = [(at, chunk) for at, chunk in ecg if chunk.t_s > since_s]
    counts = accumulate(float(len(chunk.samples)) for _, chunk in ecg)
    points = [(count, at) for count, (at, _) in zip(counts, ecg, strict=True)]
    true_hz, half = _rate_hz(points), len(points) // 2
    if not true_hz < _BACKLOG_PACE * stated_hz:
        text = f"ECG at {stated_hz:.4g} Hz, but it came too unevenly to measure that: check again."
        return Finding("warn", "Rate", text)
    # A single loss or stall spoils only one half.
    for measured_hz in (true_hz, _rate_hz(points[:half]), _rate_hz(points[half:])):
        if abs(measured_hz / stated_hz - 1) < 1.5 * RATE_SLACK:
            return Finding("ok", "Rate", f"ECG at {measured_hz:.1f} Hz, as measured.")
    text = (
        f"About {true_hz:.0f} samples arrive a second, not {stated_hz:.0f}: "
        "give the device's true rate as fs, or the heart rate will be wrong."
    )
    return Finding("FAIL" if len({round(at) for _, at in points}) >= 8 else "warn", "Rate", text)


def _rate_hz(points: list[tuple[float, float]]) -> float:
    """From counts of samples and their arrivals. NaN if they came too close together."""
    if len(points) < 3 or points[-1][1] - points[0][1] < 3:
        return math.nan
    period_s = floor_slope(points)
    return 1 / period_s if period_s > 0 else math.nan


def _quality(first: Chunk, events: list[Event]) -> Finding:
    steps = [e for e in events if isinstance(e, Quality) and e.covered_s >= STEP_S / 2]
    usable = sum(step.usable for step in steps)
    if steps and usable == len(steps):
        score = f" (quality {statistics.mean(step.score for step in steps):.2f} of 1)"
        return Finding("ok", "Signal", f"Good{score if isinstance(first, Ecg) else ''}.")
    if usable and usable >= len(steps) / 2:
        return Finding("warn", "Signal", f"Poor at times: {_CONTACT}.")
    return Finding("FAIL", "Signal", f"No clear heartbeat: {_CONTACT}.")


def _heart_rate(signal: Arrivals, events: list[Event], *, usable: bool) -> Finding:
    rates = [60000 / e.rr_ms for e in events if isinstance(e, Beat) and e.rr_ms]
    rates += [bpm for _, chunk in signal for bpm in getattr(chunk, "bpm", ()) if bpm > 0]
    if not (usable and rates):
        return Finding("-", "Heart rate", "Not known.")
    bpm = statistics.median(rates)
    if _RESTING_BPM[0] <= bpm <= _RESTING_BPM[1]:
        return Finding("ok", "Heart rate", f"{bpm:.0f} a minute.")
    text = (
        f"{bpm:.0f} a minute is unusual at rest: if your pulse differs, check fs and the contact."
    )
    return Finding("warn", "Heart rate", text)


def _battery(status: Status) -> Iterator[Finding]:
    if (level := status.battery_pct) is None:
        yield Finding("-", "Battery", "Not reported.")
    elif level <= _EMPTY_BATTERY_PCT:
        yield Finding(
            "FAIL", "Battery", f"{level} % will not last the night: replace or charge it."
        )
    elif level <= LOW_BATTERY_PCT:
        yield Finding("warn", "Battery", f"{level} % may not last the night: replace or charge it.")
    else:
        yield Finding("ok", "Battery", f"{level} %.")


def _position(events: list[Event]) -> Iterator[Finding]:
    if motion := [event for event in events if isinstance(event, Motion)]:
        yield Finding("ok", "Position", _POSITIONS[motion[-1].position])

"""The messages of the phone apps Polar Sensor Logger and Polar Recorder, for one sensor."""

import math
from collections import deque

import msgspec

from ..chunks import MAX_BPM, MIN_BPM
from ..live import polar
from ..live.packets import (
    AccelerationSamples,
    DecodeError,
    LeadOff,
    Packet,
    Pulse,
    intervals,
)
from ..live.selection import FALL_BACK_S
from .payload_fields import Content, Item, Value, samples

_PULSES_ENDED_S = 30.0
"""Heart rate is used again once an armband has sent no batch of intervals for this long."""

_decode_items = msgspec.json.Decoder(list[Item]).decode
# Polar Sensor Logger publishes no schema, so both likely forms of a row are accepted.
_decode_rows = msgspec.json.Decoder(list[tuple[Value, Value, Value] | Item]).decode


class AppSensor:
    """An app spreads a sensor over several topics, and what one means depends on the others."""

    def __init__(self) -> None:
        self._on_chest: bool | None = None  # Only chest straps send ECG or RR intervals.
        self._clock = polar.PulseClock()
        self._batches: deque[float] = deque(maxlen=16)  # the phone's times of the latest ones
        self._now_s = 0.0  # on the phone's clock, which a delay on the way does not disturb
        self._off_skin_s = self._rate_s = -math.inf

    def heart(self, content: Content) -> list[Packet]:
        if content.phone_ms is not None:
            self._now_s = content.phone_ms / 1000
        if content.ecg is not None:
            return self._ecg(content.ecg, content.sample_rate or polar.ECG_HZ, content.sensor_ns)
        if content.data_type not in ("ECG", "HR", "PPI"):
            return self._beats(content.rr, content.hr)
        if not (items := _decode_items(content.data)):
            return []
        if content.data_type == "ECG":
            return self._ecg([item.voltage for item in items], polar.ECG_HZ, items[-1].time_stamp)
        if content.data_type == "PPI":
            if content.phone_ms is None:
                raise DecodeError("pulse intervals need a phoneTimestamp")
            return self._pulse_intervals(items)
        if self._batches and self._within(_PULSES_ENDED_S, self._batches[-1]):
            return []
        if items[-1].contact_status_supported and not items[-1].contact_status:
            self._off_skin_s = self._now_s
            return [LeadOff()]
        self._off_skin_s = -math.inf
        return self._beats([rr for item in items for rr in item.rrs_ms], items[-1].hr)

    def acceleration(self, content: Content) -> AccelerationSamples | None:
        """None unless the sensor may be on a chest. An arm does not show how its owner lies."""
        if self._on_chest is False or self._within(FALL_BACK_S, self._off_skin_s):
            return None
        if content.data_type == "ACC":
            items = _decode_items(content.data)
            if len(items) < 2:
                return None
            first_ns, last_ns = items[0].time_stamp or 0.0, items[-1].time_stamp or 0.0
            if not first_ns < last_ns:
                raise DecodeError("acceleration needs a rising timeStamp")
            fs_hz = (len(items) - 1) * 1e9 / (last_ns - first_ns)
            return polar.h10_acceleration([_row(item) for item in items], fs_hz, last_ns)
        if not (content.acc and (rows := _decode_rows(content.acc))):
            return None
        if not content.sample_rate:
            raise DecodeError("acceleration needs a sampleRate")
        rows_mg = [_row(row) if isinstance(row, Item) else row for row in rows]
        return polar.h10_acceleration(rows_mg, content.sample_rate, content.sensor_ns)

    def _within(self, limit_s: float, since_s: float) -> bool:
        return abs(self._now_s - since_s) < limit_s

    def _ecg(self, values: list[float | None], fs_hz: float, last_ns: float | None) -> list[Packet]:
        self._on_chest = True
        packet = samples(values, fs_hz, 1.0)
        if packet is None or self._within(FALL_BACK_S, self._off_skin_s):
            return []
        if last_ns:
            packet.stamp_s = polar.first_sample_s(last_ns, len(values), fs_hz)
        return [packet]

    def _beats(self, rr_ms: list[float] | None, bpm: float | None) -> list[Packet]:
        if rr_ms:
            self._on_chest = True
            return [intervals(rr_ms)]
        if not (bpm and MIN_BPM <= bpm <= MAX_BPM):
            return []
        self._on_chest, self._rate_s = bool(self._on_chest), self._now_s
        return [Pulse(bpm)]

    def _pulse_intervals(self, items: list[Item]) -> list[Packet]:
        if self._now_s in self._batches:
            return []  # The app may send a message twice.
        self._batches.append(self._now_s)
        self._on_chest = False
        batch = [polar.PulseRecord(i.ppi, i.error_estimate, i.blocker_bit) for i in items]
        packets = self._clock.stamp(batch, self._now_s)
        covered, self._rate_s = self._within(FALL_BACK_S, self._rate_s), -math.inf
        return [] if covered else packets  # Heart rate has stood in for the first batch's time.


def _row(item: Item) -> tuple[float, float, float]:
    if item.x is None or item.y is None or item.z is None:
        raise DecodeError("acceleration needs x, y and z")
    return item.x, item.y, item.z

"""Olimex SHIELD-EKG-EMG, and other boards that send the OpenEEG P2 packet."""

import struct

from ..live.packets import LeadOff, Samples
from .framing import Frame, Framer, Layout, Runs

_HEADER = b"\xa5\x5a\x02"
_BODY = struct.Struct(">3xB6Hx")
_CENTRE = 512


def parse(data: bytes) -> Frame | None:
    if not data.startswith(_HEADER):
        return None
    counter, *channels = _BODY.unpack(data)
    return Frame(counter, tuple(channels)) if max(channels) < 2 * _CENTRE else None


LAYOUT = Layout(_BODY.size, parse, wrap=256, confirm=3, counter_may_stick=True)


class Decoder:
    def __init__(self, channel: int, fs_hz: float) -> None:
        self._framer, self._runs, self._index = Framer(LAYOUT), Runs(fs_hz, None), channel - 1

    @property
    def dropped_bytes(self) -> int:
        return self._framer.dropped_bytes

    def feed(self, data: bytes) -> list[Samples | LeadOff]:
        for missing, frame in self._framer.feed(data):
            self._runs.skip(missing)
            self._runs.add(frame.channels[self._index] - _CENTRE)
        return self._runs.take()

"""Olimex SHIELD-EKG-EMG, and other boards that send the OpenEEG P2 packet."""

import struct

from .framing import Frame, FrameDecoder, FrameFormat, Runs

_HEADER = b"\xa5\x5a\x02"
_BODY = struct.Struct(">3xB6Hx")
_CENTRE = 512


def parse(data: bytes) -> Frame | None:
    if not data.startswith(_HEADER):
        return None
    counter, *channels = _BODY.unpack(data)
    return Frame(counter, tuple(channels)) if max(channels) < 2 * _CENTRE else None


FORMAT = FrameFormat(_BODY.size, parse, wrap=256, confirm=3, counter_may_stick=True)


def decoder(channel: int, fs_hz: float) -> FrameDecoder:
    return FrameDecoder(FORMAT, Runs(fs_hz, None), channel - 1, _CENTRE)

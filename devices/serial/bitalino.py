"""BITalino (r)evolution."""

from .framing import Frame, FrameDecoder, FrameFormat, Runs

STOP = b"\x00"
"""Only while it streams: an idle board takes this for a battery threshold."""
STOP_FROM_ANY_STATE = b"\xff"
SET_RATE = {100: b"\x83", 1000: b"\xc3"}
UV_PER_COUNT = 3.3e6 / 1100 / 1024

_CHANNEL_BITS = (10, 10, 10, 10, 6, 6)
_CENTRE = 512


def start(channel: int) -> bytes:
    return bytes([(1 << (channel - 1) << 2) + 1])


def _remainder(value: int) -> int:
    """Of a 12-bit polynomial divided by x^4 + x + 1."""
    for bit in range(11, 3, -1):
        if value >> bit & 1:
            value ^= 0b10011 << (bit - 4)
    return value


_REMAINDERS = bytes(_remainder(value) for value in range(1 << 12))


def crc(frame: bytes) -> int:
    """Over the frame with its own place, the low half of the last byte, cleared."""
    remainder = 0
    for byte in frame[:-1]:
        remainder = _REMAINDERS[remainder << 8 | byte]
    return _REMAINDERS[remainder << 8 | frame[-1] & 0xF0]


def parse(data: bytes, count: int = 1) -> Frame | None:
    """A frame of `count` channels."""
    if crc(data) != data[-1] & 0x0F:
        return None
    whole, at = int.from_bytes(data, "little"), 8 * len(data) - 12
    channels = []
    for bits in _CHANNEL_BITS[:count]:
        at -= bits
        channels.append(whole >> at & (1 << bits) - 1)
    return Frame(data[-1] >> 4, tuple(channels))


# Noise passes both the CRC and the counter once in 256 frames.
FORMAT = FrameFormat(3, parse, wrap=16, confirm=4)


def decoder(fs_hz: float) -> FrameDecoder:
    """For a board that was started with one channel, which then always has 10 bits."""
    return FrameDecoder(FORMAT, Runs(fs_hz, UV_PER_COUNT), 0, _CENTRE)

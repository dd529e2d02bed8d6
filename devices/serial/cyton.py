"""OpenBCI Cyton, with or without the Daisy module."""

from ..live.packets import LeadOff, Samples
from .framing import Frame, Framer, Layout, Runs

RESET, START, STOP = b"v", b"b", b"s"
READY = b"$$$"

_FULL_SCALE = 2**23 - 1
UV_PER_COUNT = 4.5e6 / 24 / _FULL_SCALE  # at the gain of 24 that a reset restores


def parse(data: bytes) -> Frame | None:
    if data[0] != 0xA0 or data[32] >> 4 != 0xC:
        return None
    channels = (int.from_bytes(data[at : at + 3], "big", signed=True) for at in range(2, 26, 3))
    return Frame(data[1], tuple(channels))


LAYOUT = Layout(33, parse, wrap=256, confirm=3)


class Decoder:
    """With a Daisy, odd frames carry channels 1 to 8 and even ones 9 to 16."""

    def __init__(self, channel: int, fs_hz: float, daisy: bool = False) -> None:
        self._framer, self._runs = Framer(LAYOUT), Runs(fs_hz, UV_PER_COUNT)
        self._index, self._daisy, self._parity = (channel - 1) % 8, daisy, int(channel <= 8)

    @property
    def dropped_bytes(self) -> int:
        return self._framer.dropped_bytes

    def feed(self, data: bytes) -> list[Samples | LeadOff]:
        for missing, frame in self._framer.feed(data):
            ours = not self._daisy or frame.counter % 2 == self._parity
            self._runs.skip((missing + (not ours)) // 2 if self._daisy else missing)
            if not ours:
                continue
            if abs(value := frame.channels[self._index]) >= _FULL_SCALE:
                self._runs.lead_off()  # An open input drives the amplifier to its rail.
            else:
                self._runs.add(value)
        return self._runs.take()

"""OpenBCI Cyton, with or without the Daisy module."""

from .framing import Frame, FrameDecoder, FrameFormat, Runs

RESET, START, STOP = b"v", b"b", b"s"
READY = b"$$$"
NO_BOARD = b"Failure"
"""The dongle's own answer while the board is off or out of range. It ends in `READY` too."""
DAISY = b"On Daisy"

_FULL_SCALE = 2**23 - 1
UV_PER_COUNT = 4.5e6 / 24 / _FULL_SCALE  # at the gain of 24 that a reset restores


def parse(data: bytes) -> Frame | None:
    if data[0] != 0xA0 or data[32] >> 4 != 0xC:
        return None
    channels = (int.from_bytes(data[at : at + 3], "big", signed=True) for at in range(2, 26, 3))
    return Frame(data[1], tuple(channels))


FORMAT = FrameFormat(33, parse, wrap=256, confirm=3)


class Decoder(FrameDecoder):
    """With a Daisy, odd frames carry channels 1 to 8 and even ones 9 to 16."""

    def __init__(self, channel: int, fs_hz: float, daisy: bool = False) -> None:
        super().__init__(FORMAT, Runs(fs_hz, UV_PER_COUNT), (channel - 1) % 8)
        self._daisy, self._parity = daisy, int(channel <= 8)

    def _add(self, frame: Frame, missing: int) -> None:
        ours = not self._daisy or frame.counter % 2 == self._parity
        self._runs.skip((missing + (not ours)) // 2 if self._daisy else missing)
        if not ours:
            return
        if abs(value := frame.channels[self._index]) >= _FULL_SCALE:
            self._runs.lead_off()  # An open input drives the amplifier to its rail.
        else:
            self._runs.add(value)

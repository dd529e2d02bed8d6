"""Simulated boards on pseudo-terminals. Their encoders share no code with the decoders."""

import asyncio
import contextlib
import os
import struct

import numpy as np
import pytest

_NO_CYTON = b"Failure: Communications timeout - Device failed to poll Host$$$"


def lines_frame(number, count):
    return b"%d\r\n" % count


def counted_lines_frame(number, count):
    return b"%d:%d\r\n" % (number % 256, count)


def olimex_frame(number, count):
    return struct.pack(">3sB6HB", b"\xa5\x5a\x02", number % 256, count, 1, 2, 3, 4, 5, 1)


def cyton_frame(number, count):
    channels = b"".join(value.to_bytes(3, "big", signed=True) for value in (count, *range(2, 9)))
    return bytes([0xA0, number % 256]) + channels + bytes(6) + b"\xc0"


def bitalino_frame(number, count):
    frame = bytearray((number % 16 << 20 | count << 2).to_bytes(3, "little"))
    register = 0
    for bit in np.unpackbits(np.frombuffer(frame, np.uint8)).tolist():
        register = register << 1 | bit
        register ^= 0b10011 if register & 16 else 0
    frame[-1] |= register
    return bytes(frame)


def encode(frame, counts, first=0):
    return b"".join(frame(number, int(count)) for number, count in enumerate(counts, first))


class Board:
    """The far end of a port whose path stays the same when it is plugged in again."""

    def __init__(self, path, greeting=b"OpenBCI V3 8-16 channel\n$$$"):
        self.path, self.heard, self._greeting = path, b"", greeting
        self.switched_on = True  # While a Cyton is off, its dongle answers for it.

    def plug(self):
        tty = pytest.importorskip("tty")
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.path.symlink_to(os.ttyname(self._slave))
        asyncio.get_running_loop().add_reader(self._master, self._listen)

    def unplug(self):
        asyncio.get_running_loop().remove_reader(self._master)
        self.path.unlink()
        os.close(self._master)
        os.close(self._slave)

    def _listen(self):
        command = os.read(self._master, 100)
        self.heard += command
        if not self.switched_on:
            os.write(self._master, _NO_CYTON * len(command))
        elif b"v" in command:
            os.write(self._master, self._greeting)

    async def send(self, data):
        while data:
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._master, data[:4096]) :]
            await asyncio.sleep(0.001)

    async def stream(self, frame, fs_hz, count=lambda number: 500 + number % 7, first=0):
        """In real time, until cancelled."""
        clock, sent = asyncio.get_running_loop().time, first
        began_s = clock()
        while True:
            await asyncio.sleep(0.01)
            due = first + int((clock() - began_s) * fs_hz)
            await self.send(encode(frame, map(count, range(sent, due)), sent))
            sent = due

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

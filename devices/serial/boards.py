"""Each protocol's options, and the commands that start and stop its board."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from ..errors import InputError
from ..live.clock import now_s
from ..live.options import Options
from ..live.supervisor import LinkError
from . import bitalino, cyton, lines, olimex
from .framing import FrameDecoder
from .port import Port

COMMAND_PAUSE_S = 0.1
RESET_S = 2.0

Decoder = lines.Decoder | FrameDecoder


async def _needs_no_command(_: Port) -> bytes:
    return b""


@dataclass(frozen=True)
class Board:
    baud: int
    decoder: Callable[[bytes], Decoder]
    """Makes a fresh decoder, from what `start` returned."""
    start: Callable[[Port], Awaitable[bytes]] = _needs_no_command
    """Starts the stream. Returns the part of the board's greeting that decoding depends on."""


def _lines(options: Options) -> Board:
    channel, fs_hz = options.integer("channel", 1, 32, 1), options.fs_hz()
    return Board(9600, lambda _: lines.Decoder(channel, fs_hz))


def _olimex(options: Options) -> Board:
    # The maker's sketch says 256 Hz, but its timer runs at 250.
    channel, fs_hz = options.integer("channel", 1, 6, 1), options.fs_hz() or 250.0
    return Board(57600, lambda _: olimex.decoder(channel, fs_hz))


def _bitalino(options: Options) -> Board:
    channel, fs_hz = options.integer("channel", 1, 6, 2), options.fs_hz() or 1000.0
    if fs_hz not in bitalino.SET_RATE:
        raise InputError(f"A BITalino cannot sample at {fs_hz:g} Hz: give fs=100 or fs=1000.")

    async def start(port: Port) -> bytes:
        # It may still be streaming for a program that crashed.
        for command in (bitalino.STOP_FROM_ANY_STATE, bitalino.SET_RATE[int(fs_hz)]):
            await port.write(command)
            await asyncio.sleep(COMMAND_PAUSE_S)
        await port.read()  # Whatever it sent before it stopped.
        port.stop_command = bitalino.STOP
        await port.write(bitalino.start(channel))
        return b""

    return Board(115200, lambda _: bitalino.decoder(fs_hz), start)


def _cyton(options: Options) -> Board:
    channel, fs_hz = options.integer("channel", 1, 16, 1), options.fs_hz()

    async def start(port: Port) -> bytes:
        port.stop_command = cyton.STOP
        await port.write(cyton.STOP)  # Opening the port does not reset this board.
        await asyncio.sleep(COMMAND_PAUSE_S)
        await port.write(cyton.RESET)
        greeting, deadline_s = b"", now_s() + RESET_S
        while cyton.READY not in greeting and now_s() < deadline_s:
            greeting = greeting[-1000:] + await port.read()
        if cyton.NO_BOARD in greeting:
            raise LinkError(
                "The dongle gets no answer from the Cyton: "
                "set the board's switch to PC, and check its battery."
            )
        if channel > 8 and cyton.READY in greeting and cyton.DAISY not in greeting:
            raise InputError("This Cyton has no Daisy module: choose a channel from 1 to 8.")
        await port.write(cyton.START)
        return cyton.DAISY if cyton.DAISY in greeting else b""

    def decoder(greeting: bytes) -> Decoder:
        daisy = greeting == cyton.DAISY or channel > 8
        return cyton.Decoder(channel, fs_hz or (125.0 if daisy else 250.0), daisy)

    return Board(115200, decoder, start)


BOARDS = {"lines": _lines, "bitalino": _bitalino, "cyton": _cyton, "olimex": _olimex}

"""A serial port for asyncio. It has a thread of its own, since Windows cannot select on ports."""

import asyncio
import contextlib
import errno
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import serial

from ..errors import InputError

_STABLE_NAMES = Path("/dev/serial/by-id")
_BATCH_S = 0.02  # Waking for every byte would cost far more than the signal processing.
_MAX_READ = 4096


def stable_name(path: str) -> str:
    """Linux may give a board another number when it is plugged in again, but never another id."""
    with contextlib.suppress(OSError):
        for link in sorted(_STABLE_NAMES.iterdir()):
            if os.path.realpath(link) == os.path.realpath(path):
                return str(link)
    return path


class Port:
    def __init__(self, path: str, baud: int) -> None:
        self.stop_command = b""
        """Written before closing, on every way out."""
        self._path = path
        self._port = serial.Serial(baudrate=baud, timeout=0.1, write_timeout=1, exclusive=True)
        self._port.port = path
        self._thread = ThreadPoolExecutor(1, "serial")
        self._next_read_s = 0.0

    async def __aenter__(self) -> Self:
        try:
            await self._call(self._port.open)
        except BaseException as error:
            await self.__aexit__()
            if isinstance(error, Exception):
                raise InputError(self._explain(error)) from error
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        closed = self._call(self._close)
        self._thread.shutdown(wait=False)
        await asyncio.shield(closed)

    async def read(self) -> bytes:
        """What has arrived; nothing after a tenth of a second of silence."""
        return await self._call(self._read)

    async def write(self, data: bytes) -> None:
        await self._call(lambda: self._port.write(data))

    def _call[T](self, function: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, function)

    def _read(self) -> bytes:
        time.sleep(max(0.0, self._next_read_s - time.monotonic()))
        data: bytes = self._port.read(min(self._port.in_waiting, _MAX_READ) or 1)
        self._next_read_s = time.monotonic() + _BATCH_S if 1 < len(data) < 1024 else 0.0
        return data

    def _close(self) -> None:
        with contextlib.suppress(OSError):
            if self._port.is_open and self.stop_command:
                self._port.write(self.stop_command)
                time.sleep(0.05)  # Some drivers discard unsent bytes on closing.
        with contextlib.suppress(OSError):
            self._port.close()

    def _explain(self, error: Exception) -> str:
        code, text = getattr(error, "errno", None), str(error)  # On Windows there is only text.
        if code == errno.ENOENT or "FileNotFoundError" in text:
            return (
                f"There is no serial port {self._path}: "
                "plug the board in, and run `somnobeat scan` to list the ports."
            )
        if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
            return (
                f"The port {self._path} is in use: "
                "close the Arduino serial monitor or whatever else has it open."
            )
        if code == errno.EACCES:
            return (
                f"No permission to open {self._path}: "
                "run `sudo usermod -aG dialout $USER` (uucp on Arch), then log in again."
            )
        return (
            f"Cannot open {self._path} as a serial port at {self._port.baudrate} baud ({text}): "
            "check the baud rate, and run `somnobeat scan` to list the ports."
        )

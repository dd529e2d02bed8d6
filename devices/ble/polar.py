"""ECG from a Polar H10, through its Polar Measurement Data service."""

import asyncio
import contextlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..live.packets import DecodeError, Samples
from ..live.supervisor import LinkError, within
from .maker import CALL_S, RESPONSE_S, Maker, RefusedError

SERVICE = "fb005c80-02e7-f387-1cad-8acd2d8df0c8"
CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"

FS_HZ = 130.0
START_ECG = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00")  # 130 Hz, 14 bits
STOP_ECG = bytes.fromhex("03 00")

SUCCESS, ALREADY_RUNNING = 0, 6
_ECG = 0
_HEADER_BYTES = 10
_REFUSALS = {
    3: "it does not support ECG",
    10: "the Bluetooth adapter's packets are too small; try another adapter",
    12: "it is busy; close other apps that use it",
    13: "it is on its charger",
}


class EcgFrame(NamedTuple):
    last_ns: int
    """The time of the last sample, on the sensor's clock."""
    uv: NDArray[np.int32]

    def samples(self) -> Samples:
        stamp_s = self.last_ns / 1e9 - (len(self.uv) - 1) / FS_HZ
        return Samples(self.uv.astype(np.float32), FS_HZ, 1.0, stamp_s)


class Response(NamedTuple):
    opcode: int
    status: int

    @property
    def refusal(self) -> str:
        return _REFUSALS.get(self.status, f"error {self.status}")


def offers_ecg(features: bytes) -> bool:
    """`features` is the value read from the control point."""
    return len(features) < 2 or features[0] != 0x0F or bool(features[1] & 1)


def decode_response(data: bytes) -> Response | None:
    return Response(data[1], data[3]) if len(data) >= 4 and data[0] == 0xF0 else None


def stops_ecg(data: bytes) -> bool:
    """Whether the sensor says that it has ended the stream of its own accord."""
    return data[:1] == b"\x01" and _ECG in data[1:]


def decode_frame(data: bytes) -> EcgFrame | None:
    """None for other measurements, which share the characteristic."""
    if data and data[0] & 0x3F != _ECG:
        return None
    if len(data) <= _HEADER_BYTES or (len(data) - _HEADER_BYTES) % 3:
        raise DecodeError("the ECG frame is cut short")
    if data[9] != 0:
        raise DecodeError(f"ECG frames of type {data[9]:#x} are not supported")
    low, middle, high = np.frombuffer(data, np.uint8, offset=_HEADER_BYTES).reshape(-1, 3).T
    uv = high.view(np.int8).astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low
    return EcgFrame(int.from_bytes(data[1:9], "little"), uv)


class Polar(Maker):
    CHARACTERISTIC = CONTROL
    _responses: asyncio.Queue[Response] | None = None  # for the request in progress
    _wanted = False

    @staticmethod
    def describe(name: str, services: list[str]) -> str | None:
        if name.startswith("Polar H10"):
            return "ECG"
        return "heart rate, perhaps ECG" if SERVICE in services else None

    async def start(self) -> None:
        features = await within(CALL_S, self.client.read_gatt_char(CONTROL))
        if not offers_ecg(bytes(features)):
            raise RefusedError("it has no ECG stream")
        await self.listen(CONTROL, self._control)
        await self.listen(DATA, self._data)
        response = await self._request(START_ECG)
        if response and response.status == ALREADY_RUNNING:
            await self._request(STOP_ECG)  # Left over from a link that broke.
            response = await self._request(START_ECG)
        if response and response.status not in (SUCCESS, ALREADY_RUNNING):
            raise RefusedError(response.refusal)
        self._wanted = True

    async def stop(self) -> None:
        self._wanted = False
        await self.write(CONTROL, STOP_ECG)

    async def _request(self, command: bytes) -> Response | None:
        self._responses = asyncio.Queue(1)
        await self.write(CONTROL, command)
        with contextlib.suppress(TimeoutError):  # Without an answer, wait and see if data come.
            return await within(RESPONSE_S, self._responses.get())
        return None

    def _control(self, data: bytes) -> None:
        if stops_ecg(data) and self._wanted:
            self.watchdog.fail(LinkError("The sensor ended its ECG stream."))
        elif (response := decode_response(data)) and self._responses and self._responses.empty():
            self._responses.put_nowait(response)

    def _data(self, data: bytes) -> None:
        if frame := decode_frame(data):
            self.deliver(frame.samples())

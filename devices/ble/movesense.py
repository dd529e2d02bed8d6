"""ECG from a Movesense, through its GATT SensorData Protocol."""

import asyncio
import contextlib
from typing import NamedTuple

import numpy as np

from ..live.packets import DecodeError, Samples
from ..live.supervisor import within
from .maker import Connection, Maker, RefusedError

SERVICE = "34802252-7185-4d5d-b431-630e7050e8f0"
COMMAND = "34800001-7185-4d5d-b431-630e7050e8f0"
DATA = "34800002-7185-4d5d-b431-630e7050e8f0"

FIRST_DATA_S = 15.0
DEFAULT_HZ = 256  # The medical model has only the powers of two.
UV_PER_COUNT = 1e6 / (20 * 2**17)

_REPLY, _DATA, _MORE = 1, 2, 3
_SAMPLES = 16
_WRAP_MS = 2**32


class Form(NamedTuple):
    """One way to ask for ECG. Its reference keeps late answers to another one apart."""

    reference: int
    suffix: str
    dtype: str
    uv_per_unit: float


COUNTS = Form(99, "", "<i4", UV_PER_COUNT)
MICROVOLTS = Form(98, "/mV", "<i2", 1.0)  # The values are microvolts, despite the path.


def subscribe(fs_hz: int, form: Form = COUNTS) -> bytes:
    return bytes([1, form.reference]) + f"/Meas/ECG/{fs_hz}{form.suffix}".encode()


def unsubscribe(form: Form = COUNTS) -> bytes:
    return bytes([2, form.reference])


def decode_status(data: bytes, form: Form = COUNTS) -> int | None:
    """The HTTP-like status, if this is a reply."""
    if len(data) >= 4 and data[:2] == bytes([_REPLY, form.reference]):
        return int.from_bytes(data[2:4], "little")
    return None


class Decoder:
    """Joins packets that came in parts, and unwraps the sensor's millisecond clock."""

    def __init__(self, fs_hz: float, form: Form = COUNTS) -> None:
        self._fs_hz, self.form = fs_hz, form
        self._body_bytes = 4 + _SAMPLES * np.dtype(form.dtype).itemsize
        self._part = b""
        self._clock_ms = 0

    def feed(self, data: bytes) -> Samples | None:
        if len(data) < 2 or data[1] != self.form.reference or data[0] not in (_DATA, _MORE):
            return None
        part, self._part = self._part, b""
        if data[0] == _MORE and not part:
            raise DecodeError("the start of the ECG packet is missing")
        body = part + data[2:] if data[0] == _MORE else data[2:]
        if len(body) > self._body_bytes:
            raise DecodeError("the ECG packet is too long")
        if len(body) < self._body_bytes:
            self._part = body
            if part and data[0] == _DATA:
                raise DecodeError("the ECG packet is cut short")
            return None
        step_ms = (int.from_bytes(body[:4], "little") - self._clock_ms) % _WRAP_MS
        self._clock_ms += step_ms - _WRAP_MS if step_ms > _WRAP_MS // 2 else step_ms
        counts = np.frombuffer(body, self.form.dtype, offset=4).astype(np.float32)
        return Samples(counts, self._fs_hz, self.form.uv_per_unit, self._clock_ms / 1000)


class Movesense(Maker):
    CHARACTERISTIC = COMMAND
    RATES_HZ = (125, 128, 200, 250, 256, 500, 512)

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._fs_hz = connection.fs_hz or DEFAULT_HZ
        self._decoder = Decoder(self._fs_hz)
        self._refusal: int | None = None
        self._answered = asyncio.Event()  # by data or a refusal, since replies do go missing

    @staticmethod
    def describe(name: str, services: list[str]) -> str | None:
        return "ECG" if name.startswith("Movesense") or SERVICE in services else None

    async def start(self) -> None:
        await self.listen(DATA, self._data)
        if not await self._subscribe(COUNTS):
            await self.stop()
            await self._subscribe(MICROVOLTS)
        if self._refusal:
            raise RefusedError(f"status {self._refusal} for {self._fs_hz} Hz; try another fs=")

    async def stop(self) -> None:
        await self.write(COMMAND, unsubscribe(self._decoder.form))

    async def _subscribe(self, form: Form) -> bool:
        """Whether ECG came."""
        self._decoder, self._refusal = Decoder(self._fs_hz, form), None
        self._answered.clear()
        await self.write(COMMAND, subscribe(self._fs_hz, form))
        with contextlib.suppress(TimeoutError):
            await within(FIRST_DATA_S, self._answered.wait())
        return self._answered.is_set() and not self._refusal

    def _data(self, data: bytes) -> None:
        if (status := decode_status(data, self._decoder.form)) and status >= 400:
            self._refusal = status
            self._answered.set()
        if samples := self._decoder.feed(data):
            self._answered.set()
            self.deliver(samples)

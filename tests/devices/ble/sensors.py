"""Simulated Bluetooth sensors. Their encoders share no code with the decoders."""

import struct

import numpy as np

from somnobeat.devices.live.capture import Capture

HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"
FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"
PMD_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
PMD_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
GSP_COMMAND = "34800001-7185-4d5d-b431-630e7050e8f0"
GSP_DATA = "34800002-7185-4d5d-b431-630e7050e8f0"
HEART_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"


class Strap:
    """A plain heart-rate strap. Its `bluez` carries its notifications."""

    characteristics = (HEART_RATE, BATTERY, FIRMWARE)
    advertised = (HEART_SERVICE,)
    features = b""
    reports_contact = True
    aborts_first_try = False
    unpaired = {}  # noqa: RUF012
    """What becomes of a D-Bus call, by its name, until the sensor is paired: refused or stalled."""
    can_pair = True

    def __init__(self, name, number=1):
        self.name, self.address = name, f"C0:00:00:00:00:{number:02X}"
        self.values = {BATTERY: b"\x50", FIRMWARE: b"3.1.1", PMD_CONTROL: self.features}
        self.in_range, self.connected, self.paired = True, False, False
        self.running, self.notifying = set(), set()
        self.log, self.motion_log = [], []

    @property
    def streaming(self):
        return "heart" in self.running

    @property
    def moving(self):
        return "motion" in self.running

    def written(self, data):
        """Answer a command."""

    def notify(self, uuid, data):
        if uuid in self.notifying:
            self.bluez.notify(self, uuid, bytes(data))

    def beat(self, *rr_s, bpm=60, contact=True):
        flags = (4 | 2 * contact) * self.reports_contact | 16 * bool(rr_s)
        raw = [round(rr * 1024) for rr in rr_s]
        self.notify(HEART_RATE, struct.pack(f"<BB{len(raw)}H", flags, bpm, *raw))

    def drop(self):
        self.connected = False
        self.running.clear()
        self.notifying.clear()
        self.bluez.dropped(self)


class _Polar(Strap):
    characteristics = (*Strap.characteristics, PMD_CONTROL, PMD_DATA)
    reports_contact = False
    status = motion_status = 0
    """A status of None is no answer at all."""
    dies_on = None

    def written(self, data):
        stream, starting = "motion" if data[1] == 2 else "heart", data in self.starts
        name = "start" if starting else "stop" if data[0] == 3 and len(data) == 2 else data
        (self.log if stream == "heart" else self.motion_log).append(name)
        if starting and self.dies_on == stream:
            self.drop()
            return
        status = self.status if stream == "heart" else self.motion_status
        status = (6 if stream in self.running else status) if starting else 0
        (self.running.add if starting and status in (0, 6) else self.running.discard)(stream)
        if status is not None:
            self.notify(PMD_CONTROL, bytes([0xF0, data[0], data[1], status, 0]))


class H10(_Polar):
    features = b"\x0f\x05" + bytes(15)
    starts = (
        bytes.fromhex("02 00 00 01 82 00 01 01 0E 00"),
        bytes.fromhex("02 02 02 01 02 00 00 01 19 00 01 01 10 00"),
    )

    def ecg(self, uv, first_s, fs_hz=130.0):
        samples = b"".join(round(value).to_bytes(3, "little", signed=True) for value in uv)
        self._frame(0, first_s + (len(uv) - 1) / fs_hz, 0, samples)

    def lie(self, body_mg, first_s):
        """1.44 s in one position, given in the body's axes."""
        left, head, front = body_mg
        self._frame(2, first_s + 35 / 25, 1, struct.pack("<3h", -head, -left, front) * 36)
        return 36 / 25

    def _frame(self, kind, last_s, layout, body):
        last_ns = 599616000000000000 + round(last_s * 1e9)
        self.notify(PMD_DATA, struct.pack("<BQB", kind, last_ns, layout) + body)


class Armband(_Polar):
    """A Verity Sense or OH1."""

    features = b"\x0f\x6e"
    starts = (b"\x02\x03",)

    def pulses(self, rr_ms, invalid=()):
        """`invalid` holds the places of the records that movement has spoilt."""
        records = (
            struct.pack("<BHHB", 60, round(ms), 8, 6 | (at in invalid))
            for at, ms in enumerate(rr_ms)
        )
        self.notify(PMD_DATA, b"\x03" + bytes(9) + b"".join(records))


class Movesense(Strap):
    """Like the maker's sample firmware: it answers only to refuse, and 507 high byte first."""

    characteristics = (*Strap.characteristics, GSP_COMMAND, GSP_DATA)
    advertised = ()
    plain_status = mv_status = motion_status = 200

    def __init__(self, *details):
        super().__init__(*details)
        self._streams, self._references = {}, {}

    def written(self, data):
        reference, path = data[1], data[2:].decode()
        if data[0] == 1:
            self._streams[reference] = "motion" if "Acc" in path else "heart"
        stream = self._streams[reference]
        (self.log if stream == "heart" else self.motion_log).append(path or "stop")
        self.running.discard(stream)
        if data[0] != 1:
            return
        status = self.motion_status
        if stream == "heart":
            self._mv = path.endswith("/mV")
            status = self.mv_status if self._mv else self.plain_status
        self._references[stream] = reference
        if status == 200:
            self.running.add(stream)
        else:
            layout = ">BBH" if status == 507 else "<BBH"
            self.notify(GSP_DATA, struct.pack(layout, 1, reference, status))

    def ecg(self, uv, first_s):
        counts = [round(value / (1 if self._mv else 0.381469726563)) for value in uv]
        self._data("heart", "<I16h" if self._mv else "<I16i", self._clock_ms(first_s), *counts)

    def interval(self, rr_ms):
        self._data("heart", "<fH", 60000 / rr_ms, rr_ms)

    def lie(self, body_mg, first_s):
        """One sample, from a sensor that runs a little under its nominal 13 Hz."""
        self._data("motion", "<I3f", self._clock_ms(first_s), *np.multiply(body_mg, 9.81e-3))
        return 1 / 12.5

    def _clock_ms(self, t_s):
        return (2**32 - 20_000 + int(t_s * 1000)) % 2**32

    def _data(self, stream, layout, *values):
        self.notify(GSP_DATA, bytes([2, self._references[stream]]) + struct.pack(layout, *values))


class Air:
    """Takes the place of Bluetooth in virtual time: what the sensor sends goes into a capture."""

    def __init__(self, sensor, expected=b"ecg", options=""):
        self.now_s, self.capture = 0.0, Capture(f"ble://sensor{options}")
        sensor.bluez, sensor.notifying = self, set(sensor.characteristics)
        for record in ((BATTERY, sensor.values[BATTERY]), ("connected", b"ecg")):
            self.capture.add(*record, 0.0)
        self.capture.add("expected", expected, 0.0)

    def notify(self, sensor, uuid, data):
        self.capture.add(uuid, data, self.now_s)

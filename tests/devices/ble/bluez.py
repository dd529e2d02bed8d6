"""A stand-in for BlueZ on a private D-Bus, with simulated sensors. bleak runs against it as is."""

import asyncio
import struct

import pytest

dbus = pytest.importorskip("dbus_fast")
aio = pytest.importorskip("dbus_fast.aio")

ADAPTER = "/org/bluez/hci0"
HEART_RATE = "00002a37-0000-1000-8000-00805f9b34fb"
BATTERY = "00002a19-0000-1000-8000-00805f9b34fb"
FIRMWARE = "00002a26-0000-1000-8000-00805f9b34fb"
PMD_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
PMD_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
GSP_COMMAND = "34800001-7185-4d5d-b431-630e7050e8f0"
GSP_DATA = "34800002-7185-4d5d-b431-630e7050e8f0"
_HEART_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
_SIGNATURES = {str: "s", bool: "b", int: "n", bytes: "ay", list: "as"}


def _variants(**properties):
    signatures = {"Adapter": "o", "Device": "o", "Service": "o", "MTU": "q"}
    return {
        name: dbus.Variant(signatures.get(name) or _SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


class Strap:
    """A plain heart-rate strap."""

    characteristics = (HEART_RATE, BATTERY, FIRMWARE)
    advertised = (_HEART_SERVICE,)

    def __init__(self, name, number=1):
        self.name, self.address = name, f"C0:00:00:00:00:{number:02X}"
        self.path = f"{ADAPTER}/dev_{self.address.replace(':', '_')}"
        self.values = {BATTERY: b"\x50", FIRMWARE: b"3.1.1", PMD_CONTROL: b"\x0f\x05" + bytes(15)}
        self.in_range, self.connected, self.paired, self.needs_pairing = True, False, False, False
        self.streaming, self.notifying, self.log = False, set(), []

    def written(self, data):
        """Answer a command."""

    def notify(self, uuid, data):
        if uuid in self.notifying:
            path = f"{self.path}/service0001/char{self.characteristics.index(uuid) + 2:04x}"
            self.bluez.changed(path, "GattCharacteristic1", Value=bytes(data))

    def beat(self, *rr_s, bpm=60, contact=True):
        flags = 4 | 2 * contact | 16 * bool(rr_s)
        raw = [round(rr * 1024) for rr in rr_s]
        self.notify(HEART_RATE, struct.pack(f"<BB{len(raw)}H", flags, bpm, *raw))

    def drop(self):
        self.connected = self.streaming = False
        self.notifying.clear()
        self.bluez.changed(self.path, "Device1", ServicesResolved=False, Connected=False)


class H10(Strap):
    characteristics = (*Strap.characteristics, PMD_CONTROL, PMD_DATA)
    status = 0
    dies_on_request = False

    def written(self, data):
        starting = data == bytes.fromhex("02 00 00 01 82 00 01 01 0E 00")
        self.log.append("start" if starting else "stop" if data == b"\x03\x00" else data)
        if starting and self.dies_on_request:
            self.drop()
            return
        status = (6 if self.streaming else self.status) if starting else 0
        self.streaming = starting and status in (0, 6)
        self.notify(PMD_CONTROL, bytes([0xF0, data[0], 0, status, 0]))

    def ecg(self, uv, first_s, fs_hz=130.0):
        last_ns = 599616000000000000 + round((first_s + (len(uv) - 1) / fs_hz) * 1e9)
        samples = b"".join(round(value).to_bytes(3, "little", signed=True) for value in uv)
        self.notify(PMD_DATA, struct.pack("<BQB", 0, last_ns, 0) + samples)


class Movesense(Strap):
    characteristics = (*Strap.characteristics, GSP_COMMAND, GSP_DATA)
    advertised = ()
    plain_status = mv_status = 200

    def written(self, data):
        self.streaming, self._reference = data[0] == 1, data[1]
        self.log.append(data[2:].decode() if self.streaming else "stop")
        self._mv = self.log[-1].endswith("/mV")
        status = self.mv_status if self._mv else self.plain_status
        self.notify(GSP_DATA, struct.pack("<BBH", 1, data[1], status))

    def ecg(self, uv, first_s):
        counts = [round(value / (1 if self._mv else 0.381469726563)) for value in uv]
        clock_ms = (2**32 - 20_000 + int(first_s * 1000)) % 2**32
        layout = "<BBI16h" if self._mv else "<BBI16i"
        self.notify(GSP_DATA, struct.pack(layout, 2, self._reference, clock_ms, *counts))


class Bluez:
    def __init__(self, address, *sensors, adapter=True, powered=True):
        self._address, self._sensors = address, sensors
        self._adapter, self._powered, self._scanners = adapter, powered, set()
        self._objects = {}

    async def __aenter__(self):
        if self._adapter:
            adapter = _variants(Powered=self._powered, Roles=["central"])
            self._objects[ADAPTER] = {"org.bluez.Adapter1": adapter}
        for sensor in self._sensors:
            self._install(sensor)
        self._bus = await aio.MessageBus(bus_address=self._address).connect()
        self._bus.add_message_handler(self._called)
        await self._bus.request_name("org.bluez")
        self._advertising = asyncio.create_task(self._advertise())
        return self

    async def __aexit__(self, *_):
        self._advertising.cancel()
        await self.drain()
        self._bus.disconnect()
        await self._bus.wait_for_disconnect()

    @property
    def scanning(self):
        return bool(self._scanners)

    async def drain(self):
        """A round trip to the bus, which keeps a fast sender from running far ahead."""
        await self._bus.request_name("org.bluez")

    def changed(self, path, interface, **properties):
        interface, values = f"org.bluez.{interface}", _variants(**properties)
        self._objects[path][interface].update(values)
        signal = path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as"
        self._bus.send(dbus.Message.new_signal(*signal, [interface, values, []]))

    def _install(self, sensor):
        sensor.bluez, service = self, f"{sensor.path}/service0001"
        self._objects[sensor.path] = {
            "org.bluez.Device1": _variants(
                Address=sensor.address,
                Name=sensor.name,
                Alias=sensor.name,
                Adapter=ADAPTER,
                UUIDs=list(sensor.advertised),
                Connected=False,
                Paired=False,
                ServicesResolved=False,
            )
        }
        self._objects[service] = {
            "org.bluez.GattService1": _variants(UUID=_HEART_SERVICE, Device=sensor.path)
        }
        for handle, uuid in enumerate(sensor.characteristics, 2):
            self._objects[f"{service}/char{handle:04x}"] = {
                "org.bluez.GattCharacteristic1": _variants(
                    UUID=uuid, Service=service, Flags=["read", "write", "notify"], MTU=232
                )
            }

    async def _advertise(self):
        while True:
            for sensor in self._sensors:
                if self._scanners and sensor.in_range and not sensor.connected:
                    self.changed(sensor.path, "Device1", RSSI=-50 - self._sensors.index(sensor))
            await asyncio.sleep(0.01)

    def _called(self, call):
        if call.message_type != dbus.MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            return dbus.Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects])
        if call.member == "StartDiscovery":
            if call.sender in self._scanners:
                return dbus.Message.new_error(call, "org.bluez.Error.InProgress", "In progress")
            self._scanners.add(call.sender)
        elif call.member == "StopDiscovery":
            self._scanners.discard(call.sender)
        for sensor in self._sensors:
            if call.path.startswith(sensor.path) and (reply := self._sensor_called(sensor, call)):
                return reply
        return dbus.Message.new_method_return(call)

    def _sensor_called(self, sensor, call):
        if call.member == "Connect" and sensor.in_range:
            sensor.connected = True
            sensor.log.append("connect")
            self.changed(sensor.path, "Device1", Connected=True, ServicesResolved=True)
        elif not sensor.connected:
            return dbus.Message.new_error(call, "org.bluez.Error.Failed", "Not connected")
        elif call.member == "Disconnect":
            sensor.log.append("disconnect")
            sensor.drop()
        elif call.member == "Pair":
            sensor.paired = True
            sensor.log.append("pair")
        elif "/char" in call.path:
            uuid = sensor.characteristics[int(call.path[-4:], 16) - 2]
            if call.member == "ReadValue":
                return dbus.Message.new_method_return(call, "ay", [sensor.values[uuid]])
            if call.member == "StartNotify":
                sensor.notifying.add(uuid)
            elif call.member == "WriteValue":
                if sensor.needs_pairing and not sensor.paired:
                    text = "Operation failed with ATT error: 0x05"
                    return dbus.Message.new_error(call, "org.bluez.Error.Failed", text)
                sensor.written(bytes(call.body[0]))
        return None

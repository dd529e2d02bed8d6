"""A stand-in for BlueZ on a private D-Bus. bleak runs against it as is."""

import asyncio

import pytest

from tests.devices.ble.sensors import HEART_SERVICE

dbus = pytest.importorskip("dbus_fast")
aio = pytest.importorskip("dbus_fast.aio")

ADAPTER = "/org/bluez/hci0"
_SIGNATURES = {str: "s", bool: "b", int: "n", bytes: "ay", list: "as"}


def _variants(**properties):
    signatures = {"Adapter": "o", "Device": "o", "Service": "o", "MTU": "q"}
    return {
        name: dbus.Variant(signatures.get(name) or _SIGNATURES[type(value)], value)
        for name, value in properties.items()
    }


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

    def notify(self, sensor, uuid, data):
        path = f"{sensor.path}/service0001/char{sensor.characteristics.index(uuid) + 2:04x}"
        self.changed(path, "GattCharacteristic1", Value=data)

    def dropped(self, sensor):
        self.changed(sensor.path, "Device1", ServicesResolved=False, Connected=False)

    def reset_adapter(self):
        """It ends discovery, and tells no scanner."""
        self._scanners.clear()

    def _install(self, sensor):
        """A sensor that is connected from the start was left so by a program that died."""
        sensor.path = f"{ADAPTER}/dev_{sensor.address.replace(':', '_')}"
        sensor.bluez, service = self, f"{sensor.path}/service0001"
        self._objects[sensor.path] = {
            "org.bluez.Device1": _variants(
                Address=sensor.address,
                Name=sensor.name,
                Alias=sensor.name,
                Adapter=ADAPTER,
                UUIDs=[HEART_SERVICE] if sensor.connected else list(sensor.advertised),
                Connected=sensor.connected,
                Paired=False,
                ServicesResolved=sensor.connected,
            )
        }
        self._objects[service] = {
            "org.bluez.GattService1": _variants(UUID=HEART_SERVICE, Device=sensor.path)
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
            if call.sender not in self._scanners:
                return _failed(call, "No discovery started")
            self._scanners.remove(call.sender)
        for sensor in self._sensors:
            if call.path.startswith(sensor.path) and (reply := self._sensor_called(sensor, call)):
                return reply
        return dbus.Message.new_method_return(call)

    def _sensor_called(self, sensor, call):
        """The reply. None is plain success, and True is no reply at all."""
        if call.member == "Connect" and sensor.in_range:
            return self._connect(sensor, call)
        if not sensor.connected:
            return None if call.member == "Disconnect" else _failed(call, "Not connected")
        if not sensor.paired and (fate := sensor.unpaired.get(call.member)):
            return fate == "stalled" or _failed(call, "Operation failed with ATT error: 0x05")
        if call.member == "Disconnect":
            sensor.log.append("disconnect")
            sensor.drop()
        elif call.member == "Pair":
            sensor.paired = sensor.can_pair
            sensor.log.append("pair")
        elif "/char" in call.path:
            uuid = sensor.characteristics[int(call.path[-4:], 16) - 2]
            if call.member == "ReadValue":
                return dbus.Message.new_method_return(call, "ay", [sensor.values[uuid]])
            if call.member == "StartNotify":
                sensor.notifying.add(uuid)
            elif call.member == "WriteValue":
                sensor.written(bytes(call.body[0]))
        return None

    def _connect(self, sensor, call):
        if sensor.aborts_first_try and sensor.log[-1:] != ["abort"]:
            sensor.log.append("abort")
            self.changed(sensor.path, "Device1", Connected=True)
            self.changed(sensor.path, "Device1", Connected=False)
            return _failed(call, "le-connection-abort-by-local")
        sensor.connected = True
        sensor.log.append("connect")
        self.changed(sensor.path, "Device1", Connected=True, ServicesResolved=True)
        return None


def _failed(call, text):
    return dbus.Message.new_error(call, "org.bluez.Error.Failed", text)

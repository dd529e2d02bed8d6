"""What real radios and operating systems do, through unmodified bleak on a private D-Bus."""

import asyncio
import contextlib

import pytest

from somnobeat.devices import InputError, scan
from somnobeat.devices.ble import maker, radio, source
from somnobeat.devices.registry import open_source
from tests.devices import live
from tests.devices.ble.bluez import Bluez
from tests.devices.ble.scenarios import beat_until, ecg_until
from tests.devices.ble.sensors import H10, Strap


@pytest.fixture(autouse=True)
def _short_search(monkeypatch, hurry):
    monkeypatch.setattr(source, "SEARCH_S", 0.2)


def test_a_link_that_comes_up_on_the_second_try_is_kept(play):
    h10 = H10("Polar H10 1")
    h10.aborts_first_try = True
    play(h10, lambda night: ecg_until(h10, lambda: len(night.samples)))
    assert h10.log == ["abort", "connect", "start", "stop", "disconnect"]


@pytest.mark.parametrize("wanted", ["Polar H10", "c0:00:00:00:00:01"])
def test_a_link_that_outlived_its_program_is_taken_over(bus, wanted):
    h10, other = H10("Polar H10 1"), Strap("HRM", 2)
    h10.connected = other.connected = True
    h10.running |= {"heart", "motion"}

    async def main():
        async with Bluez(bus, other, h10), live.running(f"ble://{wanted}?name=a") as sink:
            await ecg_until(h10, lambda: len(sink["a"].samples) and len(h10.motion_log) == 3)

    asyncio.run(main())
    assert h10.log == ["start", "stop", "start", "stop", "disconnect"] and not other.log
    assert h10.motion_log == ["start", "stop", "start", "stop"]


def test_the_link_of_a_running_monitor_is_left_alone(bus, caplog):
    h10 = H10("Polar H10 1")

    async def main():
        async with Bluez(bus, h10), live.running("ble://Polar?name=a") as first:
            await ecg_until(h10, lambda: h10.streaming and len(first["a"].samples))
            async with live.running("ble://Polar?name=b") as second:
                await ecg_until(h10, lambda: "in use by another bed" in caplog.text)
            scanning = asyncio.create_task(scan.scan(0.01))
            await ecg_until(h10, scanning.done)  # A sensor that fell silent would lose its link.
            assert h10.log == ["connect", "start"] and not len(second["b"].samples)
            found = scanning.result().found
            assert scan.Found(f"ble://{h10.address}", "Polar H10 1: in use by Somnobeat") in found

    asyncio.run(main())


@pytest.mark.parametrize("moment", ["SetDiscoveryFilter", "StartDiscovery", "StopDiscovery"])
def test_a_source_that_is_stopped_in_mid_search_leaves_the_radio_free(bus, moment):
    class Interrupting(Bluez):
        def _called(self, call):
            if call.member == moment and not searching.cancelling():
                searching.cancel()
            return super()._called(call)

    async def main():
        nonlocal searching
        async with Interrupting(bus, Strap("HRM")) as bluez:
            searching = asyncio.create_task(open_source("ble://other").run(live.Collector()))
            await asyncio.wait([searching])
            await bluez.drain()
            assert not bluez.scanning
            assert not [note for note in (await scan.scan(0.01)).notes if "Cannot" in note]

    searching = None
    asyncio.run(main())


def test_beds_that_search_in_turns_outlast_a_reset_of_the_adapter(bus, monkeypatch):
    monkeypatch.setattr(radio, "SCAN_LIFE_S", 0.1)
    strap = Strap("HRM")
    strap.in_range = False

    async def main():
        async with Bluez(bus, strap) as bluez, contextlib.AsyncExitStack() as stack:
            # With enough beds, one of them is always listening.
            await stack.enter_async_context(radio.listening(lambda *_: None))
            sink = await stack.enter_async_context(live.running("ble://HRM"))
            bluez.reset_adapter()
            strap.in_range = True
            await beat_until(strap, lambda: len(sink["HRM"].beats_s))

    asyncio.run(main())


@pytest.mark.parametrize(
    "unpaired", [{"WriteValue": "refused"}, {"WriteValue": "stalled"}, {"StartNotify": "refused"}]
)
def test_a_request_that_is_refused_or_stalls_leads_to_pairing(play, monkeypatch, unpaired):
    if "stalled" in unpaired.values():
        monkeypatch.setattr(maker, "CALL_S", 0.5)
    h10 = H10("Polar H10 1")
    h10.unpaired = unpaired
    play(h10, lambda night: ecg_until(h10, lambda: h10.streaming and len(night.samples)))
    assert h10.log == ["connect", "pair", "start", "stop", "disconnect"]


@pytest.mark.parametrize("fate", ["refused", "stalled"])
def test_heart_rate_that_pairing_does_not_unlock_gets_advice(play, monkeypatch, caplog, fate):
    monkeypatch.setattr(maker, "CALL_S", 0.2)
    strap = Strap("HRM")
    strap.unpaired, strap.can_pair = {"StartNotify": fate}, False
    play(strap, lambda _: live.until(lambda: "system's Bluetooth settings" in caplog.text))
    assert "pair" in strap.log and "TimeoutError" not in caplog.text


def test_macos_may_take_its_time_to_ask_for_permission(bus, monkeypatch, caplog):
    start = radio.BleakScanner.start

    async def after_the_dialog(scanner):
        await live.until(lambda: "if macOS asks" in caplog.text)
        await start(scanner)

    monkeypatch.setattr(radio, "MACOS", True)
    monkeypatch.setattr(radio, "CALL_S", 0.1)
    monkeypatch.setattr(radio.BleakScanner, "start", after_the_dialog)

    async def main():
        async with Bluez(bus, Strap("HRM")):
            return await radio.find("HRM", 60)

    assert asyncio.run(main()).name == "HRM"


def test_macos_has_no_addresses(monkeypatch):
    monkeypatch.setattr(radio, "MACOS", True)
    with pytest.raises(InputError, match="give the sensor's name"):
        open_source("ble://A0:9E:1A:12:34:56")
    identifier = "5B2A1C9E-0D4F-4E6A-9B1C-2F3A4B5C6D7E"
    assert radio.matches(open_source(f"ble://{identifier.lower()}").wanted, identifier, "")

"""Through unmodified bleak, on a private D-Bus."""

import asyncio
import time
from types import SimpleNamespace

import numpy as np
import pytest

from somnobeat.devices import Ecg, InputError, Status, scan
from somnobeat.devices.ble import movesense, session, source
from somnobeat.devices.live import selection
from somnobeat.devices.registry import open_source
from tests.devices import live
from tests.devices.ble.bluez import Bluez
from tests.devices.ble.scenarios import beat_until, ecg_until, repeat
from tests.devices.ble.sensors import (
    H10,
    HEART_RATE,
    PMD_CONTROL,
    PMD_DATA,
    Armband,
    Movesense,
    Strap,
)


def test_every_sensor_gives_a_subscriber_the_beats_of_the_file(bus, data):
    h10, movesense, strap = H10("Polar H10 1A2B", 1), Movesense("Movesense 1", 2), Strap("HRM", 3)
    neighbour = Movesense("Movesense 12", 4)
    urls = ["ble://polar h10?name=h10", "ble://Movesense%201?name=ms", f"ble://{strap.address}"]
    armband = Armband("Polar Sense 1", 5)
    urls.append("ble://Polar Sense?name=arm")
    beds = ["h10", "ms", strap.address, "arm"]
    lain_s = {h10: 0.0, movesense: 0.0}

    async def lie_down(sensor, until_s):
        await live.until(lambda: sensor.moving)
        while lain_s[sensor] < until_s:
            lain_s[sensor] += sensor.lie(live.posture_mg(lain_s[sensor]), lain_s[sensor])

    async def main():
        async with (
            Bluez(bus, neighbour, h10, movesense, strap, armband) as bluez,
            live.Monitor(*urls) as monitor,
        ):
            await monitor.listening_to(*beds)
            await live.until(lambda: h10.streaming and movesense.streaming and strap.notifying)
            await live.until(lambda: armband.streaming)
            uv = live.real_ecg_uv(data, 130.16)
            for at in range(0, len(uv), 73):
                h10.ecg(uv[at : at + 73], at / 130.16, 130.16)
                h10.beat(0.4)  # Intervals must not get in among the beats from the ECG.
                await bluez.drain()
                await lie_down(h10, at / 130.16)
            uv = live.real_ecg_uv(data, 256)
            for at in range(0, len(uv), 16):
                movesense.ecg(uv[at : at + 16], at / 256)
                await bluez.drain()
                await lie_down(movesense, at / 256)
            for rr_s in np.array_split(
                np.diff(np.round(live.real_beats_s(data) * 1024) / 1024), 30
            ):
                strap.beat(*rr_s)
            for rr_ms in np.array_split(np.diff(np.round(live.real_beats_s(data) * 1000)), 12):
                armband.pulses(rr_ms)
            await monitor.played(*beds)
            await monitor.stop()
            assert monitor.log.count("beat intervals (RR) instead") == 2
        for name in beds:
            live.assert_beats_match(data, monitor.events[name])
            assert monitor.of(name, "status")[-1]["battery_pct"] == 80
        for name in ("h10", "ms"):
            live.assert_postures_match(monitor.events[name])

    asyncio.run(main())
    assert h10.log == ["connect", "start", "stop", "disconnect"]
    assert movesense.log == ["connect", "/Meas/ECG/256", "stop", "disconnect"]
    assert (h10.motion_log, movesense.motion_log) == (["start", "stop"], ["/Meas/Acc/13", "stop"])
    assert armband.log == h10.log and not armband.motion_log
    assert (strap.log, neighbour.log) == (["connect", "disconnect"], [])


def test_fifty_link_losses_leak_nothing_and_give_true_gaps(play):
    h10, outages_s, used = H10("Polar H10 1"), [], []

    async def scenario(night):
        last_s = reset_s = 0.0
        for drop in range(51):
            await live.until(lambda: h10.streaming)
            await asyncio.sleep(0.03)
            before, first_s = len(night.samples), time.monotonic() - 3 / 130
            outages_s.append(first_s - last_s)
            reset_s = first_s if drop % 2 else reset_s  # Now and then the sensor forgets the time.
            h10.ecg([0, 500, 0], first_s - reset_s)
            last_s = time.monotonic()
            await asyncio.sleep(0.02)
            h10.ecg([0, 400, 0], first_s - reset_s + 3 / 130)
            await h10.bluez.drain()
            await live.until(lambda: night.states[-1] == "streaming")
            used.append(live.resources())
            h10.in_range = False
            h10.drop()
            await live.until(lambda: len(night.samples) == before + 6)  # noqa: B023
            await asyncio.sleep(2 if drop == 25 else 0.01)
            h10.in_range = drop < 50

    with live.no_garbage_collection():
        night = play(h10, scenario)
    live.assert_no_growth(used)
    assert [gap.duration_s for gap in night.gaps] == pytest.approx(outages_s[1:], abs=1)
    assert {gap.reason for gap in night.gaps} == {"disconnected"}


def test_a_stream_left_running_is_restarted(play):
    h10 = H10("Polar H10 1")
    h10.running.add("heart")
    play(h10, lambda _: live.until(lambda: len(h10.log) == 4))
    assert h10.log[:4] == ["connect", "start", "stop", "start"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"status": 10}, "packets are too small"),
        ({"dies_on": "heart"}, "link breaks whenever ECG is requested"),
        ({"characteristics": Strap.characteristics}, "no ECG stream"),
        ({}, "none came within"),
    ],
)
def test_without_ecg_the_intervals_are_used_and_the_user_is_told(
    play, monkeypatch, caplog, fault, words
):
    h10 = H10("Polar H10 1")
    vars(h10).update(fault)
    if not fault:
        monkeypatch.setattr(session, "FIRST_DATA_S", 0.5)
    night = play(
        h10, lambda night: beat_until(h10, lambda: len(night.beats_s) > 3 and words in caplog.text)
    )
    assert "firmware 3.1.1" in caplog.text
    assert Status("streaming", 80, "Beat intervals only, no ECG.") in night.chunks


@pytest.mark.parametrize("plain_status", [200, 404])
def test_a_movesense_without_plain_ecg_is_asked_for_microvolts(play, monkeypatch, plain_status):
    if plain_status == 200:
        monkeypatch.setattr(movesense, "FIRST_DATA_S", 0.1)
    sensor = Movesense("Movesense 1")
    sensor.plain_status = plain_status

    async def scenario(night):
        await live.until(lambda: "/Meas/ECG/256/mV" in sensor.log)
        sensor.ecg([-300] * 16, 0)
        await live.until(lambda: len(night.samples))

    (chunk,) = play(sensor, scenario).of(Ecg)
    assert (chunk.samples * chunk.uv_per_unit).tolist() == [-300] * 16
    assert sensor.log[1:] == ["/Meas/ECG/256", "stop", "/Meas/ECG/256/mV", "stop", "disconnect"]


@pytest.mark.parametrize("status", [400, 507])
def test_a_movesense_that_refuses_both_gives_intervals(play, caplog, status):
    sensor = Movesense("Movesense 1")
    sensor.plain_status = sensor.mv_status = status
    play(sensor, lambda night: beat_until(sensor, lambda: len(night.beats_s) and caplog.text))
    assert f"status {status} for 256 Hz" in caplog.text


def test_a_movesense_without_the_heart_rate_service_gives_its_own_intervals(play):
    sensor = Movesense("Movesense 1")
    sensor.characteristics = Movesense.characteristics[1:]

    async def scenario(night):
        await live.until(lambda: sensor.streaming)
        await repeat(lambda _: sensor.interval(904), lambda: len(night.beats_s) > 2)

    assert np.diff(play(sensor, scenario, "&mode=rr").beats_s)[0] == pytest.approx(0.904)
    assert sensor.log == ["connect", "/Meas/HR", "stop", "disconnect"]


@pytest.mark.parametrize("options", ["", "&mode=rr"])
def test_an_armband_is_given_time_between_its_batches(play, monkeypatch, options):
    monkeypatch.setattr(session, "SILENCE_S", 0.05)
    monkeypatch.setattr(selection, "FALL_BACK_S", 0.0)
    armband = Armband("Polar Sense 1")

    async def scenario(night):
        await live.until(lambda: armband.streaming)
        for _ in range(2):
            await asyncio.sleep(0.05)
            for _ in range(5):
                armband.beat(bpm=60)
                await asyncio.sleep(0.02)
            armband.pulses([100])
        await live.until(lambda: len(night.beats_s) > 2)

    night = play(armband, scenario, options)
    assert armband.log == ["connect", "start", "stop", "disconnect"] and not night.bpm


@pytest.mark.parametrize(("status", "words"), [(12, "it is busy"), (0, "none came within")])
def test_an_armband_without_intervals_gives_heart_rate(play, monkeypatch, caplog, status, words):
    monkeypatch.setattr(session, "FIRST_DATA_S", 45 if status else 0.3)
    armband = Armband("Polar OH1 1")
    armband.status = status
    play(armband, lambda night: repeat(lambda _: armband.beat(bpm=55), lambda: night.bpm))
    assert words in caplog.text


def test_ecg_that_starts_late_takes_over_from_intervals(play, monkeypatch):
    monkeypatch.setattr(selection, "FALL_BACK_S", 0.1)
    h10 = H10("Polar H10 1")

    async def scenario(night):
        await beat_until(h10, lambda: len(night.beats_s))
        await ecg_until(h10, lambda: len(night.samples))

    assert play(h10, scenario).gaps[0].reason == "source_changed"
    assert h10.log.count("connect") == 1


def test_an_interval_that_a_strap_repeats_too_soon_is_dropped(play):
    strap = Strap("HRM")

    async def scenario(night):
        await live.until(lambda: strap.notifying)
        strap.beat(9)
        await live.until(lambda: len(night.beats_s))
        await asyncio.sleep(0.5)
        strap.beat(9)
        strap.beat(0.5)
        await live.until(lambda: len(night.beats_s) > 2)

    assert np.diff(play(strap, scenario).beats_s) == pytest.approx([9, 0.5])


def test_intervals_only_on_request(play):
    h10 = H10("Polar H10 1")
    play(h10, lambda night: beat_until(h10, lambda: len(night.beats_s)), "&mode=rr")
    assert h10.log == ["connect", "disconnect"] and not h10.motion_log


def test_heart_rate_alone_skin_contact_and_malformed_packets(play):
    watch = Strap("Watch")

    async def scenario(night):
        await repeat(lambda _: watch.beat(bpm=55), lambda: night.bpm)
        watch.notify(HEART_RATE, b"\x01")
        watch.beat(0.0)
        watch.beat(bpm=200, contact=False)
        await live.until(lambda: night.states[-1] == "lead_off")
        await repeat(lambda _: watch.beat(bpm=56), lambda: 56 in night.bpm)

    night = play(watch, scenario)
    assert set(night.bpm) == {55, 56}
    assert [gap.reason for gap in night.gaps] == ["lead_off"]


@pytest.mark.parametrize("announced", [False, True])
def test_ecg_that_stops_is_restarted_even_while_the_rest_goes_on(play, monkeypatch, announced):
    monkeypatch.setattr(session, "SILENCE_S", 100 if announced else 0.3)
    h10 = H10("Polar H10 1")

    async def scenario(night):
        await ecg_until(h10, lambda: len(night.samples))
        await live.until(lambda: h10.moving)
        h10.notify(PMD_CONTROL if announced else PMD_DATA, b"\x01\x00")
        await repeat(all_but_ecg, lambda: len(h10.log) >= 6)

    def all_but_ecg(number):
        h10.beat(0.5 + number % 2 / 8)
        h10.lie((0, 0, 1000), time.monotonic())

    play(h10, scenario)
    assert h10.log[:6] == ["connect", "start", "stop", "disconnect", "connect", "start"]


def test_a_strap_that_is_not_worn_is_released_and_not_restarted_until_it_is(play, monkeypatch):
    monkeypatch.setattr(session, "UNWORN_S", 0.5)
    monkeypatch.setattr(session, "REST_S", 0.01)
    h10 = H10("Polar H10 1")

    def off_body(_):
        h10.beat(bpm=0, contact=False)
        h10.ecg([0, 5000, 0], time.monotonic())

    async def scenario(night):
        await repeat(off_body, lambda: h10.log.count("connect") == 3)
        assert h10.log[:7] == ["connect", "start", "stop", *["disconnect", "connect"] * 2]
        await beat_until(h10, lambda: h10.streaming)

    play(h10, scenario)


def test_a_sensor_that_is_not_there_yet_is_waited_for(play, monkeypatch, caplog):
    monkeypatch.setattr(source, "SEARCH_S", 0.05)
    strap = Strap("HRM")
    strap.in_range = False

    async def scenario(night):
        await live.until(lambda: "moisten and wear the strap" in caplog.text)
        strap.in_range = True
        await beat_until(strap, lambda: len(night.beats_s))

    assert play(strap, scenario).states[0] == "connecting"


@pytest.mark.parametrize(
    ("bluez", "words"),
    [
        ({"adapter": False}, "no Bluetooth adapter"),
        ({"powered": False}, "Bluetooth is off"),
        ({}, "neither ECG nor heart rate"),
    ],
)
def test_mistakes_at_the_start_say_what_to_do(bus, bluez, words):
    lamp = Strap("Lamp")
    lamp.characteristics = ()

    async def main():
        async with Bluez(bus, lamp, **bluez):
            with pytest.raises(InputError, match=words):
                await open_source("ble://Lamp").run(live.Collector())

    asyncio.run(main())
    assert not lamp.connected


@pytest.fixture
def port(monkeypatch):
    found = SimpleNamespace(device="COM3", manufacturer="FTDI", description="OpenBCI dongle")
    monkeypatch.setattr(scan.list_ports, "comports", lambda: [found])
    return scan.Found("serial://COM3?protocol=cyton", "FTDI, OpenBCI dongle, COM3")


def test_scan_lists_ports_and_heart_sensors_with_sources_that_open(bus, port):
    lamp = Strap("Lamp", 4)
    lamp.advertised = ()

    async def main():
        sensors = H10("Polar H10 1", 1), Movesense("Movesense 2", 2), Strap("HRM\x1b[2J", 3), lamp
        async with Bluez(bus, *sensors) as bluez:
            result = await scan.scan(1)
            assert not bluez.scanning
            return result

    found, notes = asyncio.run(main())
    assert found == [
        port,
        scan.Found("ble://C0:00:00:00:00:01", "Polar H10 1: ECG, -50 dBm"),
        scan.Found("ble://C0:00:00:00:00:02", "Movesense 2: ECG, -51 dBm"),
        scan.Found("ble://C0:00:00:00:00:03", "HRM?[2J: heart rate, -52 dBm"),
    ]
    assert not notes and all(open_source(item.source) for item in found)


@pytest.mark.parametrize("missing", ["BlueZ", "the bus"])
def test_no_bluetooth_does_not_hide_the_ports(bus, port, monkeypatch, tmp_path, missing):
    if missing == "the bus":
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    found, (note,) = asyncio.run(scan.scan(0.1))
    assert found == [port] and "service is not running" in note

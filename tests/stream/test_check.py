"""`somnobeat check`: its verdicts in virtual time, and its captures through the real transports."""

import asyncio
import json
import sys
from pathlib import Path

import numpy as np
import pytest

from somnobeat.devices import Ecg, probe
from somnobeat.devices.live import Device, Pulse, capture, timeline
from somnobeat.devices.live.capture import Capture, Record, read_capture
from somnobeat.devices.registry import open_source
from somnobeat.devices.simulator import render_ecg
from somnobeat.stream import cli
from tests.devices import live
from tests.devices.ble.conftest import bus  # noqa: F401
from tests.devices.ble.scenarios import beat_until, ecg_until
from tests.devices.ble.sensors import BATTERY, H10, Air, Armband, Strap
from tests.devices.mqtt.support import publisher
from tests.devices.serial import boards
from tests.support import Broker

FIXTURE = Path(__file__).with_name("h10.capture")
SECONDS = 20


@pytest.fixture
def check(monkeypatch, capsys):
    """Runs the command in this process. Gives its status, its findings by subject, and stderr."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["somnobeat", "check", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        out, errors = capsys.readouterr()
        rows = [line for line in out.splitlines() if line.startswith("  ")]
        found = {row[8:18].strip(): f"{row[2:6].strip()}: {row[20:]}" for row in rows}
        assert ("Ready" in out) == (not ended.value.code)
        return ended.value.code, found, errors

    return run


@pytest.fixture
def check_capture(check, tmp_path):
    def run(made, duration_s=SECONDS + 1):
        made.records.sort(key=lambda record: record.t_s)
        made.duration_s = duration_s
        (tmp_path / "capture").write_bytes(b"".join(made.lines()))
        return check(tmp_path / "capture")[:2]

    return run


def ecg_uv(fs_hz):
    """At 75 beats a minute."""
    chunks = render_ecg(np.arange(0.4, SECONDS + 1, 0.8), fs_hz)
    return np.concatenate([chunk.samples for chunk in chunks])[: round(SECONDS * fs_hz)]


def h10(uv, battery_pct=80, lost=()):
    sensor = H10("Polar H10 1")
    sensor.values[BATTERY] = bytes([battery_pct])
    air, random = Air(sensor), np.random.default_rng(0)
    for number, at in enumerate(range(0, len(uv), 73)):
        air.now_s = (at + 73) / 130.16 + random.uniform(0, 0.1)
        if number not in lost:
            sensor.ecg(uv[at : at + 73], at / 130.16, 130.16)
    return air.capture


def test_a_stored_capture_of_an_h10(check):
    status, found, _ = check(FIXTURE)
    assert (status, found["Heart rate"], found["Battery"]) == (0, "ok: 75 a minute.", "ok: 80 %.")
    assert found["Position"] == "ok: On the back." and found["Rate"].startswith("ok: ECG at 130.")


NOISE_UV = np.random.default_rng(0).normal(0, 500, 2600)


@pytest.mark.parametrize(
    ("made", "status", "subject", "words"),
    [
        (lambda uv: h10(uv), 0, "Rate", "ok: ECG at 130."),
        (lambda uv: h10(uv, lost=range(15, 21)), 0, "Link", "warn: 3.4 of 20 s were lost"),
        (lambda uv: h10(uv, battery_pct=12), 0, "Battery", "warn: 12 %"),
        (lambda uv: h10(uv, battery_pct=3), 1, "Battery", "FAIL: 3 %"),
        (lambda uv: h10(uv[:1400]), 1, "Link", "FAIL: The signal stopped"),
        (lambda uv: h10(uv[:0]), 1, "Link", "FAIL: No heart signal came"),
        (lambda uv: h10(uv * 0), 1, "Signal", "FAIL: No clear heartbeat: wet the electrodes"),
        (lambda _: h10(NOISE_UV), 1, "Signal", "FAIL: No clear heartbeat"),
    ],
)
def test_verdicts_on_a_strap(check_capture, made, status, subject, words):
    code, found = check_capture(made(ecg_uv(130.16)))
    assert code == status and found[subject].startswith(words)
    assert status or found["Heart rate"] == "ok: 75 a minute."


@pytest.mark.parametrize(
    ("send", "status", "subject", "words"),
    [
        (lambda strap: strap.beat(1.0), 0, "Heart rate", "ok: 60 a minute"),
        (lambda strap: strap.beat(0.333, 0.333, 0.334), 0, "Heart rate", "warn: 180 a minute"),
        (lambda strap: strap.beat(bpm=55), 0, "Rate", "warn: Heart rate alone"),
        (lambda strap: strap.beat(contact=False), 1, "Signal", "FAIL: The sensor has no contact"),
    ],
)
def test_verdicts_without_ecg(check_capture, send, status, subject, words):
    strap = Strap("HRM")
    air = Air(strap, b"")
    for air.now_s in range(1, SECONDS + 1):
        send(strap)
    code, found = check_capture(air.capture)
    assert code == status and found[subject].startswith(words)


def test_an_armband_is_not_taken_for_stalled_between_its_batches(check_capture):
    armband = Armband("Polar Sense 1")
    air = Air(armband, b"intervals")
    for air.now_s in range(25, 45, 5):
        armband.pulses([950, 1000, 1050, 1000, 1000])
    status, found = check_capture(air.capture, 46.5)
    assert (status, found["Link"]) == (0, "ok: 20 s of signal, with no gaps.")


@pytest.mark.parametrize(
    ("true_hz", "status", "words"),
    [
        (256, 0, "ok: ECG at 256.0 Hz"),
        (200, 1, "FAIL: About 200 samples arrive a second, not 2"),
        (360, 1, "FAIL: About 360 samples arrive a second, not 250"),
        (125, 1, "FAIL: About 125 samples arrive a second, not 250"),
    ],
)
def test_the_true_rate_of_a_board(check_capture, true_hz, status, words):
    counts, made = ecg_uv(true_hz) * 0.3 + 512, Capture("serial://port?protocol=olimex")
    made.add("connected", b"", 0.0)
    for at in range(0, len(counts), 10):
        made.add("read", boards.encode(boards.olimex_frame, counts[at : at + 10], at), at / true_hz)
    code, found = check_capture(made, SECONDS)
    assert code == status and found.get("Rate", found["Link"]).startswith(words)


def test_a_capture_at_the_wrong_baud_rate_says_so_again(check_capture):
    noise = Record(1.0, "read", np.random.default_rng(0).bytes(500))
    records = [Record(0.0, "connected", b""), noise, Record(9.0, "silence", b"")]
    status, found = check_capture(Capture("serial://port", records=records))
    assert status == 1 and "set baud=" in found["Link"]


def test_simulations_recordings_and_mistakes(check, tmp_path):
    assert check("sim://")[0] == 0 and check("sim://?noise=3")[0] == 1
    (tmp_path / "rr.txt").write_text("800\n" * 300)
    assert check(tmp_path / "rr.txt")[1]["Heart rate"] == "ok: 75 a minute."
    status, found, _ = check(f"serial://{tmp_path}/absent", "--capture", tmp_path / "new")
    assert status == 1 and "plug the board in" in found["Link"]
    assert read_capture(tmp_path / "new").source == "serial://port"
    for args, words in (
        (["sim://", "--capture", tmp_path / "other"], "--capture needs a ble://"),
        (["serial://COM3", "--capture", tmp_path / "rr.txt"], "is no capture"),
        (["ble://x?motion=no"], "one of on, off"),
    ):
        status, _, errors = check(*args)
        assert status == 2 and words in errors and errors.count("\n") == 1
    assert (tmp_path / "rr.txt").read_text() == "800\n" * 300


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b'"version":1', b'"version":2', "update Somnobeat"),
        (b"ble://sensor", b"mqtt://broker/bed?password_file=x", "its source is unknown"),
        (b'"connected","', b'"connected","z', "is damaged"),
        (b'"duration_s":', b'"duration_s":9999', "is damaged"),
    ],
)
def test_a_capture_that_cannot_be_read(check, tmp_path, old, new, words):
    (tmp_path / "capture").write_bytes(FIXTURE.read_bytes().replace(old, new))
    status, _, errors = check(tmp_path / "capture")
    assert status == 2 and words in errors


def test_a_capture_is_bounded(monkeypatch):
    monkeypatch.setattr(capture, "MAX_BYTES", 10_000)
    made = Capture("serial://port")
    for number in range(1000):
        made.add("read", bytes(number % 50), number / 10)
    assert made.full and 5000 < len(b"".join(made.lines())) <= 10_000


@pytest.fixture
def hurry(monkeypatch):
    monkeypatch.setattr(timeline, "SETTLE_S", 0.02)
    monkeypatch.setattr(probe, "TICK_S", 0.02)


def samples(heard):
    """Of each bed."""
    return [
        [value for _, chunk in arrivals if isinstance(chunk, Ecg) for value in chunk.samples]
        for arrivals in heard.beds.values()
    ]


async def captured(url, send, path):
    """What was heard live. The same must come out of the saved capture."""
    source = open_source(url)
    made = Capture(source.anonymous_url)
    listening = asyncio.create_task(probe.listen(source, 1, made))
    await send(made, listening.done)
    heard = await listening
    made.records = source.anonymised(made.records)
    path.write_bytes(b"".join(made.lines()))
    again = await probe.replay_capture(read_capture(path))
    assert samples(again) == samples(heard) and all(samples(heard))
    return path.read_bytes() + b"".join(record.data for record in read_capture(path).records)


@pytest.mark.usefixtures("hurry")
def test_bluetooth_is_captured_and_ecg_that_starts_slowly_is_waited_for(bus, tmp_path):  # noqa: F811
    from tests.devices.ble.bluez import Bluez

    sensor = H10("Polar H10 1A2B")

    async def send(made, done):
        await beat_until(sensor, lambda: made.duration_s > 1.5)
        await ecg_until(sensor, done)

    async def main():
        async with Bluez(bus, sensor):
            return await captured(f"ble://{sensor.address}?name=ann&fs=128", send, tmp_path / "c")

    saved = asyncio.run(main())
    assert b"ble://sensor?fs=128" in saved and sensor.log[-2:] == ["stop", "disconnect"]
    assert not any(name in saved for name in (b"C0:00", b"1A2B", b'ann"', b"name="))


@pytest.mark.usefixtures("hurry")
@pytest.mark.parametrize("protocol", ["lines", "olimex"])
def test_a_serial_capture_masks_what_a_sketch_prints(tmp_path, protocol):
    stream = b"\r\nJoining HomeNet with hunter2\r\nAddress 192.168.1.44\r\n"
    stream += boards.encode(getattr(boards, f"{protocol}_frame"), range(300, 600))

    async def main():
        with boards.Board(tmp_path / "ttyANN") as board:

            async def send(made, done):
                await live.until(lambda: made.records)
                for part in (stream[:28], stream[28:]):  # The password is split over two reads.
                    await board.send(part)
                    await asyncio.sleep(0.03)

            url = f"serial://{board.path}?protocol={protocol}&fs=250"
            return await captured(url, send, tmp_path / "capture")

    saved = asyncio.run(main())
    assert not any(name in saved for name in (b"HomeNet", b"hunter2", b"192.168", b"ANN"))


@pytest.mark.usefixtures("hurry")
def test_a_capture_keeps_why_a_link_was_lost(tmp_path, monkeypatch, check_capture):
    monkeypatch.setattr("somnobeat.devices.serial.source.FIRST_DATA_S", 0.05)

    async def main():
        with boards.Board(tmp_path / "tty") as board:
            source = open_source(f"serial://{board.path}")
            made = Capture(source.anonymous_url)
            listening = asyncio.create_task(probe.listen(source, 60, made))
            await live.until(lambda: len(made.records) >= 3)
            listening.cancel()
            await asyncio.wait([listening])
        return made

    made = asyncio.run(main())
    assert [record.channel for record in made.records[:3]] == ["connected", "silence", "lost"]
    status, found = check_capture(made)
    assert status == 1 and "is silent" in found["Link"]


@pytest.mark.usefixtures("hurry")
def test_an_mqtt_capture_keeps_the_beds_apart_but_not_their_names(tmp_path):
    own = b'{"fs": 250,  "ecg_uv": %s}' % json.dumps(list(range(250))).encode()
    app = {"deviceId": "1A2B3C", "clientId": "annsphone", "sessionId": 424242, "ecg": [5] * 130}
    log = {"deviceId": "1A2B3C", "dataType": "LOG", "data": [{"message": "hunter2"}]}
    others = [json.dumps(log), "hunter2", "192.168.1.44", '{"deviceId": "hunter2", "deviceId": 1}']

    async def main(broker):
        address = f"mqtt://127.0.0.1:{broker.port}"

        async def send(made, done):
            async with publisher(broker) as client:
                await live.until(lambda: made.records)
                await client.publish("annshome/bed", own)
                for payload in (json.dumps(app), *others):
                    await client.publish("annshome/1A2B3C", payload)

        return await captured(f"{address}/annshome/%23", send, tmp_path / "capture")

    with Broker(tmp_path) as broker:
        saved = asyncio.run(main(broker))
    names = (b"anns", b"1A2B3C", b"424242", b"hunter2", b"192.168", b"127.0.0.1")
    assert own in saved and not any(name in saved for name in names)


@pytest.mark.usefixtures("hurry")
def test_a_plug_in_is_given_the_time_that_it_says_it_needs():
    class Slow(Device):
        silence_s = 60

        async def packets(self):
            await asyncio.sleep(0.3)
            yield Pulse(60)
            await asyncio.Event().wait()

    assert asyncio.run(probe.listen(Slow("mat://"), 0.05)).signal_s is not None

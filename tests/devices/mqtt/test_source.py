"""Through a real mosquitto."""

import asyncio
import itertools
import json
import subprocess
import time
from datetime import datetime

import numpy as np
import pytest

from somnobeat.devices.live import supervisor
from somnobeat.devices.live.drops import dropped_messages
from somnobeat.devices.mqtt import flood_control, source
from tests.devices import live
from tests.devices.mqtt.support import SECRET, publisher, refusal
from tests.support import Broker, free_port, program

DATE_S = 1.7e9
LOST = "The connection to the broker was lost."
PASSWORD_VARIABLE = "SOMNOBEAT_MQTT_PASSWORD"


def pieces(values, size):
    return [(at, values[at : at + size].tolist()) for at in range(0, len(values), size)]


def in_turns(*streams):
    return [message for turn in zip(*streams, strict=True) for message in turn]


def messages(data):
    """Each format's topic and payloads, by the bed that they should make."""
    uv, h10 = live.real_ecg_uv(data, 250).round(), live.real_ecg_uv(data, 130.16).round()
    beats_s = live.real_beats_s(data)
    rr_ms = np.diff(beats_s) * 1000

    def ns(index):
        return 599616000000000000 + round(index / 130.16 * 1e9)

    own = [{"fs": 250, "t": DATE_S + at / 250, "ecg_uv": part} for at, part in pieces(uv, 125)]
    logger = [
        {"deviceId": "PSL", "sampleRate": 130, "sensorTimeStamp": ns(at + len(uv) - 1), "ecg": uv}
        for at, uv in pieces(h10, 73)
    ]
    recorder = [
        {
            "deviceId": "REC",
            "dataType": "ECG",
            "data": [{"voltage": value, "timeStamp": ns(n)} for n, value in enumerate(part, at)],
        }
        for at, part in pieces(h10, 73)
    ]
    dated_rr = [{"t": DATE_S + beats_s[at], "rr_ms": part} for at, part in pieces(rr_ms, 3)]

    def rows(at, fs_hz, count):
        return [live.posture_mg(at / fs_hz)] * count

    def h10_rows(at):
        """14 rows at 25 Hz take as long as 73 samples of ECG."""
        return [(-head, -left, front) for left, head, front in rows(at, 130.16, 14)]

    both = [m | {"acc_mg": rows(125 * n, 250, 10)} for n, m in enumerate(own)]
    apart = [{"fs": 20, "t": m["t"], "acc_mg": m["acc_mg"]} for m in both]
    logger_acc = [
        {"deviceId": "PSL", "sampleRate": 25, "sensorTimeStamp": ns(at + 68), "acc": h10_rows(at)}
        for at in range(0, len(h10), 73)
    ]
    recorder_acc = [
        {
            "deviceId": "REC",
            "dataType": "ACC",
            "data": [
                {"x": x, "y": y, "z": z, "timeStamp": ns(at + n * 73 / 14)}
                for n, (x, y, z) in enumerate(h10_rows(at))
            ],
        }
        for at in range(0, len(h10), 73)
    ]
    pulses = [
        {
            "deviceId": "ARM",
            "dataType": "PPI",
            "phoneTimestamp": round(1000 * (DATE_S + beats_s[at + len(part)])),
            "data": [{"ppi": ms, "errorEstimate": 8, "blockerBit": False} for ms in part],
        }
        for at, part in pieces(np.diff(np.round(beats_s * 1000)), 6)
    ]
    return {
        "one": ("one", both),
        "in_apart": ("in/apart", in_turns(own, apart)),
        "ARM": ("in/polar_recorder/PPI/ARM", in_turns(pulses, pulses)),
        "in_own": ("in/own", [*own[:50], "junk", {"fs": 250}, own[3], *own[49:]]),
        "in_undated": ("in/undated", [{"fs": 250, "ecg_uv": part} for _, part in pieces(uv, 50)]),
        "in_rr": ("in/rr", dated_rr),
        "in_undated_rr": ("in/undated_rr", [{"rr_ms": part} for _, part in pieces(rr_ms, 2)]),
        "in_lists": ("in/lists", [part for _, part in pieces(h10, 10)]),
        "in_numbers": ("in/numbers", h10.tolist()),
        "PSL": ("in/psl/ecg", in_turns(logger, logger_acc)),
        "REC": ("in/polar_recorder/ECG/REC", in_turns(recorder, recorder, recorder_acc)),
    }


def test_every_payload_gives_a_subscriber_the_beats_of_the_file(data, tmp_path):
    played = messages(data)

    async def main(broker):
        address = f"mqtt://127.0.0.1:{broker.port}"
        async with (
            live.Monitor(f"{address}/in/#?fs=130.16", f"{address}/one") as monitor,
            publisher(broker) as client,
        ):
            await monitor.listening_to("one")
            while not monitor.events["in_probe"]:
                await client.publish("in/probe", "!")
                await asyncio.sleep(0.05)
                await monitor.until(lambda: True)
            for topic, payloads in played.values():
                for payload in payloads:
                    await client.publish(topic, json.dumps(payload))
            await monitor.played(*played)
            await monitor.stop()
        return monitor

    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        monitor = asyncio.run(main(broker))
    for bed in played:
        live.assert_beats_match(data, monitor.events[bed])
    for bed in ("one", "in_apart", "PSL", "REC"):
        live.assert_postures_match(monitor.events[bed])
    for bed in ("one", "in_own", "in_rr"):
        date_s = datetime.fromisoformat(monitor.of(bed, "beat")[10]["time"]).timestamp()
        assert np.abs(DATE_S + live.real_beats_s(data) - date_s).min() < 0.012


def test_fifty_broker_restarts_leak_nothing_and_give_true_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "MIN_RETRY_S", 0.01)

    async def main(broker):
        used, sent_s = [], {}
        async with live.running(f"mqtt://127.0.0.1:{broker.port}/+") as sink:
            numbers = itertools.count()
            for drop in range(51):
                async with publisher(broker) as client:
                    while any(sink[bed].states[-1:] != ["streaming"] for bed in ("dated", "bare")):
                        number = next(numbers)
                        sent_s[number] = time.monotonic()
                        payload = {"fs": 2000, "ecg_uv": [number] * (20 if drop else 1000)}
                        await client.publish("bare", json.dumps(payload))
                        stamp = {"t": DATE_S + sent_s[number], "ecg_uv": [number] * 20}
                        await client.publish("dated", json.dumps(payload | stamp))
                        await asyncio.sleep(0.01)
                    used.append(live.resources())
                broker.stop()
                await live.until(lambda: sink["bare"].states[-1] == "disconnected")
                await asyncio.sleep(2 if drop == 25 else 0.02)
                broker.start()
        live.assert_no_growth(used)
        await live.until(lambda: len(asyncio.all_tasks()) == 1)
        for night in sink["dated"], sink["bare"]:
            ends = [
                at
                for at, c in enumerate(night.chunks)
                if getattr(c, "reason", "") == "disconnected"
            ]
            assert len(ends) == 50
            for at in ends:
                before = next(c for c in night.chunks[at::-1] if hasattr(c, "samples"))
                true_s = sent_s[night.chunks[at + 1].samples[0]] - sent_s[before.samples[0]]
                assert night.chunks[at].duration_s == pytest.approx(true_s, abs=1)

    with Broker(tmp_path) as broker, live.no_garbage_collection():
        asyncio.run(main(broker))


def test_retained_oversized_and_malformed_messages_cost_only_themselves(tmp_path):
    before = dropped_messages.copy()

    def ecg(second, size=100):
        return json.dumps({"fs": 100, "t": DATE_S + second, "ecg_uv": [second] * size})

    async def main(broker):
        async with publisher(broker) as client:
            await client.publish("a", ecg(-5000), qos=1, retain=True)
            async with live.running(f"mqtt://127.0.0.1:{broker.port}/a") as sink:
                await live.until(lambda: sink["a"].states)
                for payload in (ecg(0), ecg(1, 400_000), b"\xff", b"", ecg(1)):
                    await client.publish("a", payload, retain=payload == ecg(0))
                await live.until(lambda: len(sink["a"].samples) == 200)
        assert sink["a"].samples.tolist() == [0] * 100 + [1] * 100 and not sink["a"].gaps

    with Broker(tmp_path) as broker:
        asyncio.run(main(broker))
    assert dropped_messages - before == {"retained": 1, "oversized": 1, "malformed": 2}


async def receive_backlog(broker, sink):
    """Of `a`. The message on `b` comes after it, and is handled at once."""
    async with publisher(broker) as client:
        while not sink["probe"].chunks:
            await client.publish("probe", "!")
            await asyncio.sleep(0.02)
        for second in range(1000):
            await client.publish("a", json.dumps({"fs": 100, "ecg_uv": [second] * 100}))
        await client.publish("b", "!")
        await live.until(lambda: sink["b"].chunks)
    assert len(sink["a"].samples) < 10_000


@pytest.mark.parametrize("broker_lost", [False, True])
def test_a_backlog_is_delivered_whole_and_in_slices_at_the_end(tmp_path, monkeypatch, broker_lost):
    monkeypatch.setattr(source, "DRAIN_S", 60)
    monkeypatch.setattr(flood_control, "_WORK_S", 0)
    counts = []

    async def count(night):
        while True:
            counts.append(len(night.chunks))
            await asyncio.sleep(0)

    async def main(broker):
        async with live.running(f"mqtt://127.0.0.1:{broker.port}/+") as sink:
            await receive_backlog(broker, sink)
            counting = asyncio.create_task(count(sink["a"]))
            if broker_lost:
                broker.stop()
                await live.until(lambda: sink["b"].states[-1] == "disconnected")
            monkeypatch.setattr(flood_control, "_WORK_S", 0.001)
        counting.cancel()
        return sink["a"]

    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        night = asyncio.run(main(broker))
    assert night.samples.tolist() == np.repeat(range(1000), 100).tolist() and not night.gaps
    assert night.states == ["streaming", *["disconnected"] * broker_lost]
    assert np.diff([*counts, len(night.chunks)]).max() < 500


def test_a_backlog_that_outlasts_the_exit_is_owned_up_to(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(source, "DRAIN_S", 0.05)
    monkeypatch.setattr(flood_control, "_WORK_S", 0)

    async def main(broker):
        async with live.running(f"mqtt://127.0.0.1:{broker.port}/+") as sink:
            await receive_backlog(broker, sink)
        return 1000 - len(sink["a"].samples) // 100

    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        left = asyncio.run(main(broker))
    assert f"{left} received messages not yet analysed, most of them on 'a'" in caplog.text


def test_a_flood_never_costs_the_news_of_a_lost_link(tmp_path, monkeypatch):
    monkeypatch.setattr(flood_control, "_WORK_S", 0)
    padding = "x" * 900_000

    async def main(broker):
        async with live.running(f"mqtt://127.0.0.1:{broker.port}/+") as sink:
            await receive_backlog(broker, sink)
            broker.stop()
            await live.until(lambda: sink["b"].states[-1] == "disconnected")
            broker.start()
            async with publisher(broker) as client:
                while sink["probe"].states[-1] == "disconnected":
                    await client.publish("probe", "!")
                    await asyncio.sleep(0.02)
                for _ in range(80):  # over twice what may wait, so all the backlog is dropped
                    payload = {"fs": 100, "ecg_uv": [-1] * 100, "padding": padding}
                    await client.publish("a", json.dumps(payload))
                await client.publish("c", "!")
                await live.until(lambda: sink["c"].chunks)
            monkeypatch.setattr(flood_control, "_WORK_S", 0.001)
        return sink["a"]

    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        night = asyncio.run(main(broker))
    assert night.samples.max() < 999 and night.samples[-1] == -1
    assert LOST in [getattr(chunk, "detail", None) for chunk in night.chunks]


async def connects(url):
    async with live.running(url) as sink:
        await live.until(lambda: sink["a"].states)


def test_tls_and_passwords(tmp_path, monkeypatch, caplog):
    key, certificate, users = tmp_path / "key.pem", tmp_path / "cert.pem", tmp_path / "users"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([program("openssl"), *request.split(), *names], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "ann", SECRET], check=True)
    (tmp_path / "password").write_text(f"{SECRET}\n")
    caplog.set_level("DEBUG")

    async def main(port):
        url, trusted = f"mqtts://ann@127.0.0.1:{port}/a", f"ca_file={certificate}"
        monkeypatch.setenv(PASSWORD_VARIABLE, SECRET)
        await connects(f"{url}?{trusted}")
        assert "?ca_file=" in await refusal(url)
        assert "mqtts://" in await refusal(url.replace("mqtts", "mqtt"))
        monkeypatch.setenv(PASSWORD_VARIABLE, f"not {SECRET}")
        assert "refused the login" in await refusal(f"{url}?{trusted}")
        await connects(f"{url}?{trusted}&password_file={tmp_path / 'password'}")

    with Broker(
        tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {users}"
    ) as broker:
        asyncio.run(main(broker.port))
    assert SECRET not in caplog.text


def test_no_broker_says_what_to_do():
    assert "start it" in asyncio.run(refusal(f"mqtt://127.0.0.1:{free_port()}/a"))

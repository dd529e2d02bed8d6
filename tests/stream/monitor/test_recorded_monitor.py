"""The promises of `--record`, `--mqtt-out` and `--alarm`, held against the real command."""

import asyncio
import json
import random
import sqlite3
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import aiomqtt
import numpy as np
import psutil
import pytest
import zmq
from paho.mqtt import publish

from somnobeat.devices import Ecg, Gap
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream.events import decode, decode_lines
from somnobeat.stream.pipeline import analysis
from tests.support import SOMNOBEAT, Broker, free_port, wait_for

FS_HZ = 250
PACKET = 50


class Device(threading.Thread):
    """Sends ECG in real time, whether or not anybody listens."""

    def __init__(self, broker):
        super().__init__()
        self.url = f"mqtt://127.0.0.1:{broker.port}/bed"
        self.samples = np.concatenate(
            [c.samples for c in open_simulation("sim://?motion=off&hours=0.2").chunks()]
        )
        self.sent = 0
        self._port = broker.port
        self._done = threading.Event()

    def run(self):
        start_unix_s = time.time()
        while not self._done.wait(start_unix_s + (self.sent + PACKET) / FS_HZ - time.time()):
            packet = self.samples[self.sent : self.sent + PACKET].tolist()
            payload = {"fs": FS_HZ, "t": start_unix_s + self.sent / FS_HZ, "ecg_uv": packet}
            publish.single("bed", json.dumps(payload), hostname="127.0.0.1", port=self._port)
            self.sent += PACKET

    def position(self, chunk):
        """Where in the stream a recorded chunk's samples come from."""
        found = self.samples.tobytes().find(chunk.samples.tobytes())
        assert found >= 0
        return found // 4

    def stop(self):
        self._done.set()
        self.join()


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path, "allow_anonymous true\nmax_queued_messages 0") as broker:
        yield broker


@pytest.fixture
def device(broker):
    device = Device(broker)
    device.start()
    yield device
    device.stop()


@contextmanager
def recording(device, folder):
    """A monitor, and a function that waits for an event from it."""

    def next_event(wanted):
        deadline = time.monotonic() + 200
        while not wanted(event := decode(socket.recv_multipart()[1])):
            assert time.monotonic() < deadline
        return event

    endpoint = f"tcp://127.0.0.1:{free_port()}"
    elsewhen = time.strftime("%H:%M", time.localtime(time.time() + 12 * 3600))
    options = ["--record", folder, "--pub", endpoint, "--new-night-at", elsewhen, "--quiet"]
    command = [*SOMNOBEAT, "monitor", device.url, *options]
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        socket.rcvtimeo, socket.linger = 200_000, 0
        socket.subscribe(b"")
        socket.connect(endpoint)
        try:
            yield process, next_event
        finally:
            process.kill()


def the_night(folder):
    [path] = folder.glob("*.night")
    return NightRecording(path)


def test_twenty_kills_lose_at_most_two_seconds_each_and_the_night_goes_on(tmp_path, device):
    def five_kills(seed):
        folder, rng, kept = tmp_path / str(seed), random.Random(seed), []
        for life in range(5):
            with recording(device, folder) as (process, next_event):
                next_event(lambda event: event.type == ("gap" if life else "beat"))  # noqa: B023
                time.sleep(rng.uniform(1, 3.5))
                process.kill()
                sent = device.sent
            chunks = [chunk for chunk in the_night(folder).chunks() if isinstance(chunk, Ecg)]
            ends = [device.position(chunk) + len(chunk.samples) for chunk in chunks]
            assert len(ends) > len(kept)
            assert ends[: len(kept)] == kept
            assert sent - ends[-1] <= 2 * FS_HZ
            assert (np.diff(ends) != PACKET).sum() == life
            kept = ends
        return the_night(folder)

    # Four bedrooms at once, to keep the test short.
    with ThreadPoolExecutor(4) as pool:
        nights = list(pool.map(five_kills, range(4)))

    for night in nights:
        with closing(sqlite3.connect(night.path)) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        assert [c.reason for c in night.chunks() if isinstance(c, Gap)] == ["restart"] * 4
        ecg = [chunk for chunk in night.chunks() if isinstance(chunk, Ecg)]
        lag_s = [chunk.t_s - device.position(chunk) / FS_HZ for chunk in ecg]
        assert np.ptp(lag_s) < 1.5

        stored, seen = decode_lines(b"".join(night.event_lines())), Counter()
        for event in stored:
            assert event.seq == seen[event.type]
            seen[event.type] += 1
        night.name = night.source
        replayed = [event for batch in analysis.events(night) for event in batch]
        for kind in ("beat", "gap", "quality", "hrv"):
            again = [event for event in replayed if event.type == kind][: seen[kind]]
            assert again == [event for event in stored if event.type == kind] != []


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_FSIZE"), reason="cannot limit a process's files")
def test_a_disk_without_room_is_reported_while_monitoring_goes_on(tmp_path, device):
    folder = tmp_path / "nights"
    with recording(device, folder) as (process, next_event):
        next_event(lambda event: event.type == "beat")
        wait_for(lambda: list(folder.glob("*.night-wal")))
        monitor = psutil.Process(process.pid)
        usual = monitor.rlimit(psutil.RLIMIT_FSIZE)
        monitor.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
        next_event(lambda event: event.type == "status" and "not recording" in (event.detail or ""))
        beat = next_event(lambda event: event.type == "beat")
        monitor.rlimit(psutil.RLIMIT_FSIZE, usual)
        wait_for(lambda: the_night(folder).end_s > beat.t)
        process.terminate()
        _, errors = process.communicate()
    assert process.returncode == 0
    assert "NOT RECORDING" in errors
    assert "works again" in errors
    assert not any(isinstance(chunk, Gap) for chunk in the_night(folder).chunks())
    assert len(list(folder.glob("*.night*"))) == 1


def test_a_first_run_records_while_it_compiles_and_a_stop_loses_no_signal(
    tmp_path, device, monkeypatch
):
    folder = tmp_path / "nights"
    with monkeypatch.context() as first_run:
        first_run.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
        with recording(device, folder) as (process, _):
            wait_for(lambda: any(NightRecording(p).end_s > 4 for p in folder.glob("*.night")))
            for child in (children := psutil.Process(process.pid).children()):
                child.suspend()  # so that even a fast computer is still compiling
            process.terminate()
            _, errors = process.communicate()
            for child in children:
                child.kill()
    assert process.returncode == 0 and "stopped while still compiling" in errors
    before_s = the_night(folder).end_s
    with recording(device, folder) as (process, next_event):
        assert next_event(lambda event: event.type == "gap").t == pytest.approx(before_s, abs=1e-3)
        process.terminate()
        process.wait()
    stored = decode_lines(b"".join(the_night(folder).event_lines()))
    assert [event for event in stored if event.type == "beat" and event.t < before_s]


def test_mosquitto_gets_what_is_recorded_with_one_alarm(tmp_path, broker):
    command = [
        *(*SOMNOBEAT, "monitor", "sim://?hours=0.4&start=2026-03-02T06:20", "--speed", "inf"),
        *("--mqtt-out", f"mqtt://127.0.0.1:{broker.port}", "--alarm", "06:30-06:40", "--quiet"),
        *("--record", tmp_path / "nights", "--pub", f"tcp://127.0.0.1:{free_port()}"),
    ]

    async def listen():
        heard = []
        async with aiomqtt.Client("127.0.0.1", broker.port) as client, asyncio.timeout(200):
            await client.subscribe("somnobeat/#", qos=1)
            with subprocess.Popen(command) as process:
                async for message in client.messages:
                    if (
                        message.topic.matches("somnobeat/availability")
                        and message.payload == b"offline"
                    ):
                        break
                    if message.payload.startswith(b'{"type"'):
                        heard.append(decode(message.payload))
        assert process.returncode == 0
        return heard

    heard = asyncio.run(listen())
    assert heard == decode_lines(b"".join(the_night(tmp_path / "nights").event_lines()))
    [alarm] = [event for event in heard if event.type == "sleep" and event.event == "alarm"]
    assert 600 <= alarm.t <= 1210

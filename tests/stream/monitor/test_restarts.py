"""One bad night, seen from outside: the real command, a broker, a serial board and an app.

06:10     everybody sends, and the monitor is killed
07:00:05  it is back, after the window's end, and the board is unplugged; killed as it rings
07:02     it is back, and most senders return, in another order and with their backlogs
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from paho.mqtt import publish, subscribe

from somnobeat.devices import Acceleration, Ecg
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Subscriber
from somnobeat.stream.events import decode_lines
from somnobeat.stream.pipeline import analysis
from tests.stream.running import endpoint
from tests.support import Broker

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")

MORNING = datetime(2026, 3, 2, 6, 10).timestamp()
ECG = np.concatenate(
    [c.samples for c in open_simulation("sim://?motion=off&hours=0.1&fs=100").chunks()]
)
ECG = np.round(ECG * 500 / np.abs(ECG).max())
ERRORS_S = {
    "1/a": 0,
    "1_a": 0,
    "silent": 0,
    "slow": -300,
    "late": -3700,
    "early": 3700,
    "old": -2e6,
}
BEDS = {"w_1_a", "w_1_a-2", "w_silent", "w_slow", "w_late", "w_early", "w_old", "board"}
LAUNCHER = """
import runpy, sys, time
real, shift_s = time.time, float(sys.argv.pop(1)) - time.time()
time.time = lambda: real() + shift_s
runpy.run_module("somnobeat.stream", run_name="__main__")
"""


def signal(topic, stop_s):
    return ECG[: stop_s * 100] + 10_000 * list(ERRORS_S).index(topic)


def send(broker, topic, start_s, stop_s):
    messages = []
    for second in range(start_s, stop_s):
        stamp = {"t": MORNING - 30 + ERRORS_S[topic] + second}
        messages.append(stamp | {"fs": 100, "ecg_uv": signal(topic, second + 1)[-100:].tolist()})
        if topic == "slow":
            messages.append(stamp | {"fs": 10, "acc_mg": [[second, 0, 1000]] * 10})
    publish.multiple([(f"w/{topic}", json.dumps(m), 1) for m in messages], "127.0.0.1", broker.port)


@contextmanager
def board(path):
    def run():
        while not unplugged.wait(0.1):
            with suppress(BlockingIOError):
                os.write(ours, b"512\n" * 10)

    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    path.symlink_to(os.ttyname(theirs))
    unplugged, thread = threading.Event(), threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        unplugged.set()
        thread.join()
        path.unlink()
        os.close(ours)
        os.close(theirs)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    home, pub = tmp_path_factory.mktemp("home"), endpoint()
    seen = SimpleNamespace(events=[], missed=[], logs=[], folder=home / "nights")

    @contextmanager
    def monitor(after_s):
        url = f"mqtt://127.0.0.1:{broker.port}"
        command = [
            *(sys.executable, "-c", LAUNCHER, str(MORNING + after_s), "monitor", f"{url}/w/#"),
            *(f"serial://{home}/board?fs=100", "--alarm", "07:00-07:00", "--record", seen.folder),
            *("--mqtt-out", url, "--pub", pub, "--quiet"),
        ]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()
                seen.logs.append(process.stderr.read())

    def follow(done, meanwhile=lambda: None):
        deadline_s = time.monotonic() + 200
        while not done():
            assert time.monotonic() < deadline_s
            meanwhile()
            while event := app.get(0.05):
                seen.events.append(event)

    def listening(probe):
        def knock():
            publish.single(f"w/{probe}", "!", hostname="127.0.0.1", port=broker.port)

        follow(lambda: f"w_{probe}" in app.sources, knock)

    def stored(beds, end_s):
        ends = {n.source: n.end_s for n in map(NightRecording, seen.folder.glob("*.night"))}
        return all(ends.get(bed, 0) > end_s - 0.5 for bed in beds)

    with ExitStack() as stack:
        broker = stack.enter_context(Broker(home, "allow_anonymous true\nmax_queued_messages 0"))
        app = stack.enter_context(Subscriber(pub, on_missed=seen.missed.append))
        with board(home / "board"), monitor(0):
            listening("probe1")
            for topic in ERRORS_S:
                send(broker, topic, 0, 20)
            follow(lambda: stored(BEDS - {"board"}, 20) and stored(["board"], 1))
        with monitor(3005):
            follow(lambda: alarms(seen).keys() >= BEDS)
        with monitor(3120) as process:
            listening("probe3")
            for topic in reversed(ERRORS_S):
                if topic != "silent":
                    send(broker, topic, 0 if topic in ("slow", "old", "1/a") else 25, 60)
            follow(lambda: stored(BEDS - {"board", "w_silent"}, 60))
            process.terminate()
            follow(lambda: process.poll() is not None)
            assert process.returncode == 0
        seen.events += iter(lambda: app.get(0.1), None)
        topic = "somnobeat/w_silent/availability"
        seen.availability = subscribe.simple(topic, hostname="127.0.0.1", port=broker.port).payload
    assert "Traceback" not in "".join(seen.logs)
    return seen


def alarms(night):
    return Counter(e.source for e in night.events if e.type == "sleep" and e.event == "alarm")


def recording(night, bed):
    (found,) = [n for n in map(NightRecording, night.folder.glob("*.night")) if n.source == bed]
    return found


def samples(night, bed):
    return np.concatenate([c.samples for c in recording(night, bed).chunks() if isinstance(c, Ecg)])


def test_a_silent_wildcard_bed_is_woken_after_a_restart_and_goes_offline(night):
    assert alarms(night)["w_silent"] == 1
    assert night.availability == b"offline"


def test_an_alarm_that_fell_due_during_a_restart_rings_once_whatever_the_senders_clock(night):
    assert {bed: alarms(night)[bed] for bed in BEDS} == dict.fromkeys(BEDS, 1)


def test_an_unplugged_board_is_reported_and_costs_nobody_their_night(night):
    assert "will keep trying" in night.logs[2]
    assert alarms(night)["board"] == 1


def test_an_app_gets_each_event_once_and_no_false_warning(night):
    assert [missed for missed in night.missed if missed.source in BEDS] == []
    for bed in BEDS - {"board"}:
        stored = decode_lines(b"".join(recording(night, bed).event_lines()))
        got = [event for event in night.events if event.source == bed]
        assert [e for e in got if e.type == "beat"] == [e for e in stored if e.type == "beat"] != []
        assert len({event.night for event in got if event.type == "status"}) == 1


@pytest.mark.parametrize(("topic", "bed"), [("1/a", "w_1_a"), ("slow", "w_slow"), ("old", "w_old")])
def test_a_backlog_that_is_sent_again_is_stored_once_under_its_own_dates(night, topic, bed):
    assert np.array_equal(samples(night, bed), signal(topic, 60))
    assert recording(night, bed).origin_unix_s == MORNING - 30 + ERRORS_S[topic]
    assert recording(night, bed).end_s == pytest.approx(60, abs=0.05)


def test_topics_with_the_same_name_keep_their_own_files(night):
    for topic, bed in (("1/a", "w_1_a"), ("1_a", "w_1_a-2")):
        assert set(samples(night, bed)) <= set(signal(topic, 60))


def test_acceleration_is_stored_once_and_replays_to_the_same_events(night):
    found = recording(night, "w_slow")
    rows = np.concatenate([c.samples_mg for c in found.chunks() if isinstance(c, Acceleration)])
    assert rows[:, 0].tolist() == np.repeat(range(60), 10).tolist()
    stored = decode_lines(b"".join(found.event_lines()))
    replayed = [event for batch in analysis.events(found, name="w_slow") for event in batch]
    for kind in ("motion", "beat", "gap", "stage"):
        assert (
            [e for e in stored if e.type == kind] == [e for e in replayed if e.type == kind] != []
        )

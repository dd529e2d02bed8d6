"""Acceleration beside the ECG, through unmodified bleak. The ECG must never suffer for it."""

import time

import pytest

from somnobeat.devices import Acceleration
from somnobeat.devices.ble import motion, movesense, polar
from tests.devices import live
from tests.devices.ble.scenarios import repeat
from tests.devices.ble.sensors import H10, PMD_CONTROL, Movesense


def wear(sensor, done, *, moving=True):
    """Send ECG, and acceleration on the left side, in real time."""
    began_s, sent = time.monotonic(), {"ecg": 0, "lain_s": 0.0}
    fs_hz = 130 if isinstance(sensor, H10) else 256

    def send(_):
        elapsed_s = time.monotonic() - began_s
        while sensor.streaming and sent["ecg"] / fs_hz < elapsed_s:
            sensor.ecg([0, 500] * 8, sent["ecg"] / fs_hz)
            sent["ecg"] += 16
        while sensor.moving and moving and sent["lain_s"] < elapsed_s:
            sent["lain_s"] += sensor.lie((-1000, 0, 0), sent["lain_s"])

    return repeat(send, done)


@pytest.mark.parametrize(("option", "flag"), [("", None), ("&upside_down=true", True)])
def test_upside_down_is_passed_on_and_turns_nothing(play, option, flag):
    h10 = H10("Polar H10 1")
    night = play(h10, lambda night: wear(h10, lambda: night.of(Acceleration)), option)
    chunk = night.of(Acceleration)[0]
    assert (chunk.samples_mg[0].tolist(), chunk.upside_down) == ([-1000, 0, 0], flag)


def test_motion_off_asks_for_none(play):
    h10 = H10("Polar H10 1")
    play(h10, lambda night: wear(h10, lambda: len(night.samples) > 60), "&motion=off")
    assert not h10.motion_log


@pytest.mark.parametrize(
    ("kind", "status", "words"),
    [
        (H10, 12, "it is busy"),
        (H10, None, "none came"),
        (Movesense, 507, "status 507"),
        (Movesense, 200, "none came"),
    ],
)
def test_a_refusal_or_silence_leaves_the_ecg_alone(play, monkeypatch, caplog, kind, status, words):
    sensor = kind("Sensor")
    sensor.motion_status = status

    async def scenario(night):
        await wear(sensor, lambda: len(night.samples) and words in caplog.text, moving=False)

    if words == "none came":
        monkeypatch.setattr(motion, "SILENCE_S", 0.2)
        monkeypatch.setattr(polar, "RESPONSE_S", 0.3)
        monkeypatch.setattr(movesense, "FIRST_DATA_S", 0.5)
    night = play(sensor, scenario)
    assert "No acceleration" in caplog.text and not night.of(Acceleration)
    assert sensor.log.count("connect") == 1 and "disconnected" not in night.states


def test_acceleration_that_stops_is_asked_for_again(play, monkeypatch):
    monkeypatch.setattr(motion, "SILENCE_S", 0.3)
    h10 = H10("Polar H10 1")

    async def scenario(night):
        await wear(h10, lambda: night.of(Acceleration) and h10.moving)
        h10.running.remove("motion")
        h10.notify(PMD_CONTROL, b"\x01\x02")
        await live.until(lambda: h10.moving)

    play(h10, scenario)
    assert h10.log == ["connect", "start", "stop", "disconnect"]


def test_a_request_that_breaks_the_link_is_given_a_rest(play, caplog):
    h10 = H10("Polar H10 1")
    h10.dies_on = "motion"
    play(h10, lambda _: wear(h10, lambda: "left off for a while" in caplog.text))
    assert h10.motion_log == ["start", "start"] and h10.log.count("connect") == 3

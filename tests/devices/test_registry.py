import subprocess
import sys

import pytest

from somnobeat.devices import InputError
from somnobeat.devices.mqtt.broker import PASSWORD_VARIABLE, parse_url
from somnobeat.devices.registry import open_source


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("usb://x", "ble://, mqtt://, mqtts://, serial://, sim://"),
        ("ble://", "somnobeat scan"),
        ("ble://x?mode=ecg", "one of auto, rr"),
        ("ble://x?fs=130", "one of 125"),
        ("ble://x?motion=no", "one of on, off"),
        ("mqtt://host/a?upside_down=maybe", "one of true, false"),
        ("serial://", "serial://COM3"),
        ("serial://COM3?speed=9600", "use one of baud, channel"),
        ("serial://COM3?baud=fast", "a number from 300"),
        ("serial://COM3?baud=9600&baud=300", "twice"),
        ("serial://COM3?name=", "no value"),
        ("serial://COM3?fs=nan", "100 to 2000"),
        ("serial://COM3?channel=1.5", "whole number"),
        ("serial://COM3?protocol=olimex&channel=7", "1 to 6"),
        ("serial://COM3?protocol=bitalino&fs=250", "fs=100 or fs=1000"),
        ("serial://COM3?protocol=other", "lines, bitalino, cyton, olimex"),
        ("mqtt://host", "not a topic filter"),
        ("mqtt://host/a/#/b", "not a topic filter"),
        ("mqtt://host/a%00", "not a topic filter"),
        ("mqtt://host:port/a", "host or port"),
        ("mqtt://a..b/a", "host or port"),
        ("mqtt://host/a?fs=20", "100 to 2000"),
        ("mqtt://host/a?ca_file=x", "mqtts://"),
        ("mqtts://host/a?ca_file=/absent", "PEM"),
        ("mqtt://ann@host/a?password_file=/absent", "password file"),
        ("mqtt://ann:hunter2@host/a", PASSWORD_VARIABLE),
        ("mqtt://ann:hun/ter2@host/a", "host or port"),
        ("mqtt://ann@host/a?password=hunter2", PASSWORD_VARIABLE),
    ],
)
def test_a_bad_url_gets_one_line_with_the_cure(url, words):
    with pytest.raises(InputError, match=words) as caught:
        open_source(url)
    assert "\n" not in str(caught.value) and "ter2" not in str(caught.value)


def test_urls_keep_what_ordinary_parsers_lose(monkeypatch):
    assert open_source("serial://COM3").path == "COM3"
    assert open_source("serial:///dev/ttyUSB0?protocol=olimex").name == "ttyUSB0"
    assert open_source("ble://A0:9E:1A:00:00:01?name=Ann%20B").name == "Ann B"
    assert open_source("mqtt://host/beds/+/#?fs=250").settings.topic == "beds/+/#"
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    broker, _ = parse_url("mqtts://ann@[::1]//v1.6/devices")
    assert (str(broker), broker.topic, broker.user) == ("[::1]:8883", "/v1.6/devices", "ann")
    assert broker.password == "hunter2" and "hunter2" not in repr(broker)


def test_another_package_adds_a_scheme(tmp_path, monkeypatch):
    (tmp_path / "mat-1.dist-info").mkdir()
    (tmp_path / "mat-1.dist-info" / "METADATA").write_text("Name: mat\nVersion: 1\n")
    (tmp_path / "mat-1.dist-info" / "entry_points.txt").write_text(
        "[somnobeat.sources]\nmat = sleep_mat:Mat\nbroken = sleep_mat:Absent\n"
    )
    (tmp_path / "sleep_mat.py").write_text("class Mat:\n  def __init__(self, url): self.url = url")
    monkeypatch.syspath_prepend(tmp_path)
    assert open_source("mat://left?x=1").url == "mat://left?x=1"
    with pytest.raises(InputError, match="reinstall"):
        open_source("broken://")


def test_one_transport_does_not_load_the_others():
    program = (
        "import sys; from somnobeat.devices.registry import open_source;"
        "open_source('serial://COM3'); print({'bleak', 'paho', 'serial'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "{'serial'}\n"

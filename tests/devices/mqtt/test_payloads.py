import contextlib
import json
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.live.options import MotionOptions
from somnobeat.devices.live.packets import BadIntervals, DecodeError, LeadOff, Pulse
from somnobeat.devices.mqtt.payloads import Decoder

One = namedtuple("One", "packet device")


def decode(payload, fs_hz=None):
    """For a message that holds one packet at most."""
    packets, device, _ = Decoder(fs_hz).decode(payload)
    (packet,) = packets or [None]
    return One(packet, device)


def decoded(content, fs_hz=None):
    return decode(json.dumps(content).encode(), fs_hz)


def test_own_ecg():
    packet, device = decoded({"fs": 250, "t": 1.7e9, "ecg_uv": [1, -2.5, None], "extra": {}})
    np.testing.assert_array_equal(packet.values, [1, -2.5, np.nan])
    assert (packet.fs_hz, packet.stamp_s, packet.dated, device) == (250, 1.7e9, True, None)
    assert decoded({"ecg_uv": [1]}, 200).packet.stamp_s is None


def test_own_intervals():
    packet = decoded({"t": 1.7e9, "rr_ms": [800, 1250]}).packet
    assert (packet.rr_s.tolist(), packet.stamp_s) == ([0.8, 1.25], 1.7e9)
    assert decoded({"rr_ms": [800, 0]}).packet == decoded({"rr_ms": [4e9]}).packet == BadIntervals()


def test_polar_sensor_logger():
    common = {"clientId": "c", "deviceId": "1A2B", "sessionId": 1, "timeStamp": 1234567890123}
    ecg = {"sampleRate": 130, "sensorTimeStamp": 599622173760485265, "ecg": [5] * 131}
    packet, device = decoded(common | ecg)
    assert (device, packet.fs_hz, packet.uv_per_unit, packet.dated) == ("1A2B", 130, 1, False)
    assert packet.stamp_s == pytest.approx(599622172.760485, abs=1e-6)
    assert decoded(common | {"hr": 64, "rr": [938]}).packet.rr_s.tolist() == [0.938]
    assert decoded(common | {"hr": 64, "rr": []}).packet == Pulse(64)
    assert decoded(common | {"gyro": [[1, 2, 3]]}).packet is None


def test_polar_recorder():
    common = {"phoneTimestamp": 1767225600000, "deviceId": "1A2B", "recordingName": "night"}
    items = [{"voltage": n, "timeStamp": 6 * 10**17 + n * 7692308} for n in range(3)]
    packet, device = decoded(common | {"dataType": "ECG", "data": items})
    assert (device, packet.values.tolist()) == ("1A2B", [0, 1, 2])
    assert packet.stamp_s == pytest.approx(6e8, abs=1e-6)
    heart = common | {"dataType": "HR", "data": [{"hr": 60, "rrsMs": [900, 1100]}]}
    assert decoded(heart).packet.rr_s.tolist() == [0.9, 1.1]
    assert decoded(common | {"dataType": "LOG", "data": ["hello"]}).packet is None


def message(decoder, **content):
    return decoder.decode(json.dumps(content).encode())


def test_own_acceleration():
    rows = [[1, 2, 1000], None, [1, None, 3]]
    decoder = Decoder(motion=MotionOptions(upside_down=True))
    (packet,) = message(decoder, fs=25, t=1.7e9, acc_mg=rows).packets
    np.testing.assert_array_equal(packet.values_mg, [rows[0], [np.nan] * 3, [1, np.nan, 3]])
    assert (packet.fs_hz, packet.stamp_s, packet.dated, packet.upside_down) == (25, 1.7e9, 1, True)
    assert not message(Decoder(motion=MotionOptions(wanted=False)), fs=25, acc_mg=rows).packets


def test_acceleration_beside_a_heart_signal_in_one_message():
    rows = [[0, 0, 1000]] * 5
    ecg, motion = message(Decoder(), fs=250, t=5, ecg_uv=[1] * 125, acc_mg=rows).packets
    assert (ecg.fs_hz, ecg.stamp_s, motion.fs_hz, motion.stamp_s) == (250, 5, 10, 5)
    beats, motion = message(Decoder(), fs=5, rr_ms=[1000], acc_mg=rows).packets
    assert (beats.length_s, motion.fs_hz) == (1, 5)


@pytest.mark.parametrize("rows", [[[1, 2]], [1, 2, 3], "up", [[1e9, 0, 0]], [[0, 0, 1]] * 5000])
def test_bad_acceleration_costs_no_ecg(rows):
    (ecg,), _, problem = message(Decoder(), fs=250, ecg_uv=[7] * 250, acc_mg=rows)
    assert len(ecg.values) == 250 and "acceleration cannot be used" in problem


def recorder(decoder, data_type, now_s, *items):
    fields = {"deviceId": "1A2B", "dataType": data_type, "phoneTimestamp": 1000 * now_s}
    return message(decoder, **fields, data=items).packets


ON_THE_LEFT = [{"x": 0, "y": 1000, "z": 0, "timeStamp": 10**9 + n * 20_000_000} for n in range(3)]


def test_the_polar_apps_acceleration_is_turned_to_the_bodys_axes():
    fields = {"deviceId": "1A2B", "sampleRate": 50, "sensorTimeStamp": 1_040_000_000}
    for (packet,) in (
        recorder(Decoder(), "ACC", 1, *ON_THE_LEFT),
        message(Decoder(), **fields, acc=ON_THE_LEFT).packets,
        message(Decoder(), **fields, acc=[[0, 1000, 0]] * 3).packets,
    ):
        assert packet.values_mg.tolist() == [[-1000, 0, 0]] * 3
        assert (packet.fs_hz, packet.stamp_s) == (50, pytest.approx(1))


@pytest.mark.parametrize(("data_type", "item"), [("PPI", {"ppi": 900}), ("HR", {"hr": 60})])
def test_an_armbands_acceleration_is_not_taken_for_the_chests(data_type, item):
    decoder = Decoder()
    assert recorder(decoder, data_type, 1, item)
    assert not recorder(decoder, "ACC", 2, *ON_THE_LEFT)


def test_polar_recorder_reports_contact_only_for_sensors_that_measure_it():
    decoder, off = Decoder(), {"hr": 60, "rrsMs": [1000], "contactStatus": False}
    assert recorder(decoder, "HR", 1, off | {"contactStatusSupported": False})[0].length_s == 1
    assert recorder(decoder, "HR", 2, off | {"contactStatusSupported": True}) == [LeadOff()]
    assert not recorder(decoder, "ECG", 3, {"voltage": 5000})
    assert recorder(decoder, "HR", 4, off | {"contactStatus": True})[0].length_s == 1
    assert recorder(decoder, "ECG", 5, {"voltage": 100})


def test_bare_values():
    assert decode(b"512\r\n", 250).packet.values.tolist() == [512]
    assert decode(b"[1, 2.5]", 250).packet.values.tolist() == [1, 2.5]
    assert decode(b"1,2,3", 250).packet.values.tolist() == [1, 2, 3]
    assert decode(b"512", 250).packet.uv_per_unit is None
    assert decode(b"!").packet == LeadOff()


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"512", "fs=RATE"),
        (b'{"fs": 20, "ecg_uv": [1]}', "100 to 2000 Hz"),
        (b'{"fs": 0, "ecg_uv": [1]}', "100 to 2000 Hz"),
        (b'{"fs": 250, "t": 1700000000000, "ecg_uv": [1]}', "not milliseconds"),
        (b'{"fs": 250, "ecg_uv": [1e300]}', "ecg_uv"),
        (b'{"fs": 250, "ecg_uv": ["1"]}', "ecg_uv"),
        (b'{"fs": 250, "ecg_uv": [NaN]}', "malformed"),
        (b'{"temperature": 21}', "neither"),
        (b'{"sensor": {"value": 512.00}}', r"send .* raw counts as \[512"),
        (b'{"ecg": {"value": 512.00}}', r"send .* raw counts as \[512"),
        (b'{"deviceId": "\xff"}', "(?i)utf-8"),
        pytest.param(b'{"a":' + b"[" * 999_000, "Stack overflow", id="deep"),
    ],
)
def test_bad_payloads_say_what_is_wrong(payload, words):
    with pytest.raises(DecodeError, match=words):
        decode(payload)


_KEYS = (
    "fs t ecg_uv rr_ms ecg hr rr sampleRate sensorTimeStamp deviceId dataType data voltage value "
    "acc_mg acc phoneTimestamp timeStamp x y z ppi contactStatus"
)
_json = st.recursive(
    st.none()
    | st.integers()
    | st.floats()
    | st.sampled_from(["ECG", "HR", "PPI", "ACC", 130, True]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(_KEYS.split()), inner),
    max_leaves=15,
)


@given(st.lists(st.binary() | _json.map(lambda content: json.dumps(content).encode())))
def test_arbitrary_payloads_cost_only_themselves(payloads):
    decoder = Decoder(250)
    for payload in payloads:
        with contextlib.suppress(DecodeError):
            for packet in decoder.decode(payload).packets:
                assert not np.isinf(getattr(packet, "values", [])).any()
                assert not np.isinf(getattr(packet, "values_mg", [])).any()

import contextlib
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.ble import heart_rate, movesense, polar
from somnobeat.devices.live.packets import DecodeError

H10_FRAME = bytes.fromhex(
    "0091f770aa30495208007a0000670000830000ac0000ac0000a10000a50000a10000a80000ac00009a0000910000"
    "750000320000df0000940300390700b90800070600520100fafeff64ffffabffff5fffff7dffffa2ffff8dffff76"
    "ffff64ffff79ffff9dffffa2ffffb0ffffc7ffffd5ffffecfffff0ffffe7ffffecffffecffffeefffffefffffaff"
    "fff7ffff000000f7fffff7ffff060000f7ffffd7ffffbeffffabffffa7ffffb7ffffc0ffffbbffffc9ffffdcffff"
    "dcffffecfffffcfffff0ffffe7ffffe5ffffdeffffd7ffffd9ffffd7ffffd0ffffd7ffffe5ffffecffffecffff"
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("00 FF", (255, None, None, [])),
        ("01 80 80", (32896, None, None, [])),
        ("06 00", (0, True, None, [])),
        ("04 00", (0, False, None, [])),
        ("02 00", (0, None, None, [])),
        ("08 00 7F 80", (0, None, 32895, [])),
        ("09 00 00 FF FF", (0, None, 65535, [])),
        ("11 00 00 FF FF 7F 80", (0, None, None, [63999, 32124])),
        ("1E 3C 0A 00 00 04 00 03", (60, True, 10, [1000, 750])),
        ("E0 3C 00 04", (60, None, None, [])),
    ],
)
def test_heart_rate_vectors(text, expected):
    *fields, rr_ms = heart_rate.decode(bytes.fromhex(text))
    assert (*fields, [round(rr) for rr in rr_ms]) == expected


def test_a_captured_h10_frame():
    last_ns, uv = polar.decode_frame(H10_FRAME)
    assert last_ns == 599622173760485265
    assert (len(uv), uv[:4].tolist(), uv[-1]) == (73, [122, 103, 131, 172], -20)
    assert (uv.min(), uv.max(), uv.argmax(), uv.sum()) == (-262, 2233, 17, 6115)
    following = polar.decode_frame(bytes.fromhex("007C3BDECB3049520800EEFFFFF5FFFF"))
    assert following.uv.tolist() == [-18, -11]
    assert 73e9 / (following.last_ns - last_ns) == pytest.approx(130.169, abs=1e-3)


def test_an_h10_timestamp_belongs_to_the_last_sample():
    frame = polar.decode_frame(bytes.fromhex("00 00 94 35 77 00 00 00 00 00 02 80 FF 02 80 00"))
    assert (frame.last_ns, frame.uv.tolist()) == (2_000_000_000, [-32766, 32770])
    assert frame.samples().stamp_s == pytest.approx(2 - 1 / 130)


@pytest.mark.parametrize(
    "text",
    [
        "02 EA 54 A2 42 8B 45 52 08 01 45 FF E4 FF B5 03 45 FF E4 FF B8 03",
        "02 00 94 35 77 00 00 00 00 80 71 07 F0 6A 9E 8D 0A 01 BE 5C BE BA",
    ],
)
def test_acceleration_is_not_taken_for_ecg(text):
    assert polar.decode_frame(bytes.fromhex(text)) is None


@pytest.mark.parametrize(
    "frame",
    [b"", H10_FRAME[:20], *(H10_FRAME[:9] + bytes([kind]) + H10_FRAME[10:] for kind in (1, 0x80))],
)
def test_torn_and_unknown_h10_frames_are_refused(frame):
    with pytest.raises(DecodeError):
        polar.decode_frame(frame)


def test_h10_control_point():
    assert polar.decode_response(bytes.fromhex("F0 02 00 00 00 00")) == (2, 0)
    assert polar.decode_response(bytes.fromhex("F0 02 00 05 00")) == (2, 5)
    assert "too small" in polar.decode_response(bytes.fromhex("F0 00 01 0A")).refusal
    assert polar.stops_ecg(b"\x01\x02\x00") and not polar.stops_ecg(b"\x01\x02")
    assert polar.offers_ecg(b"\x0f\x05" + bytes(15)) and not polar.offers_ecg(b"\x0f\x6e")


def test_movesense_commands():
    assert movesense.subscribe(200) == bytes.fromhex("01 63 2F 4D 65 61 73 2F 45 43 47 2F 32 30 30")
    assert bytes.fromhex("02 63") == movesense.unsubscribe()
    assert movesense.decode_status(bytes.fromhex("01 63 C8 00")) == 200


def test_a_captured_movesense_packet_in_microvolts():
    captured = "eadc0100 0000 0000 0000 ffff eeff 1500 4800 fcfe 66ff 6804 7b02 c9f5 14f8 671f d856"
    decoder = movesense.Decoder(200, movesense.MICROVOLTS)
    assert decoder.feed(b"\x02\x63" + body(0)) is None
    samples = decoder.feed(bytes.fromhex(f"0262 {captured} c76f"))
    assert (samples.stamp_s, samples.uv_per_unit) == (122.09, 1)
    assert samples.values[:10].tolist() == [0, 0, 0, -1, -18, 21, 72, -260, -154, 1128]
    assert samples.values[10:].tolist() == [635, -2615, -2028, 8039, 22232, 28615]


def body(clock_ms):
    return struct.pack("<I16i", clock_ms, *range(-8, 8))


@given(cut=st.integers(1, 67))
def test_a_movesense_packet_may_come_in_two_parts(cut):
    decoder = movesense.Decoder(256)
    assert decoder.feed(b"\x02\x63" + body(122090)[:cut]) is None
    samples = decoder.feed(b"\x03\x63" + body(122090)[cut:])
    assert (samples.stamp_s, samples.values.tolist()) == (122.09, list(range(-8, 8)))
    assert samples.uv_per_unit == pytest.approx(0.381469726563)


def test_the_movesense_clock_is_unwrapped():
    decoder = movesense.Decoder(128)
    first, second = (decoder.feed(b"\x02\x63" + body(ms)) for ms in (2**32 - 25, 100))
    assert second.stamp_s - first.stamp_s == pytest.approx(0.125)


_STARTS = st.sampled_from([b"", b"\x02\x63", b"\x03\x63", b"\x01\x63", H10_FRAME[:10], b"\xf0"])


@given(st.lists(st.builds(bytes.__add__, _STARTS, st.binary(max_size=90))))
def test_arbitrary_packets_cost_only_themselves(packets):
    decoder = movesense.Decoder(256)
    for packet in packets:
        for decode in (heart_rate.decode, polar.decode_frame, polar.decode_response, decoder.feed):
            with contextlib.suppress(DecodeError):
                decode(packet)
    assert decoder.feed(b"\x02\x63" + body(5)).values.tolist() == list(range(-8, 8))

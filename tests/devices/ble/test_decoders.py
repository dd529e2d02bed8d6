import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.ble import gsp, heart_rate, pmd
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


def frame(text):
    return pmd.decode_frame(bytes.fromhex(text))


def polar(data, decoder=None):
    return (decoder or pmd.Decoder()).decode(pmd.DATA, data, 100.0)


def test_a_captured_h10_frame():
    first, following = pmd.decode_frame(H10_FRAME), frame("007C3BDECB3049520800EEFFFFF5FFFF")
    uv = pmd.ecg_uv(first)
    assert first.last_ns == 599622173760485265
    assert (len(uv), uv[:4].tolist(), uv[-1]) == (73, [122, 103, 131, 172], -20)
    assert (uv.min(), uv.max(), uv.argmax(), uv.sum()) == (-262, 2233, 17, 6115)
    assert pmd.ecg_uv(following).tolist() == [-18, -11]
    assert 73e9 / (following.last_ns - first.last_ns) == pytest.approx(130.169, abs=1e-3)


def test_an_h10_timestamp_belongs_to_the_last_sample():
    (samples,) = polar(bytes.fromhex("00 00 94 35 77 00 00 00 00 00 02 80 FF 02 80 00"))
    assert samples.values.tolist() == [-32766, 32770]
    assert samples.stamp_s == pytest.approx(2 - 1 / 130)


AT_2_S = "02 00 94 35 77 00 00 00 00"
COMPRESSED_G = f"{AT_2_S} 80 71 07 F0 6A 9E 8D 0A 01 BE 5C BE BA"


@pytest.mark.parametrize(
    ("text", "last_ns", "rows"),
    [
        (
            "02 EA 54 A2 42 8B 45 52 08 01 45 FF E4 FF B5 03 45 FF E4 FF B8 03",
            599618164814402794,
            [[-187, -28, 949], [-187, -28, 952]],
        ),
        (f"{AT_2_S} 01 F7FF FFFF E703 F8FF FEFF E503", 2e9, [[-9, -1, 999], [-8, -2, 997]]),
        (f"{AT_2_S} 00 F7 01 7F", 2e9, [[-9, 1, 127]]),
        (f"{AT_2_S} 02 F7FFFF 010000 E70300", 2e9, [[-9, 1, 999]]),
        (f"{AT_2_S} 81 F1FF 1400 F003 06 01 7B 0F 08", 2e9, [[-15, 20, 1008], [-20, 17, 1008]]),
        (COMPRESSED_G, 2e9, [[1905, 27376, -29282], [2095, 27271, -29367]]),
        (
            "02 64 6C 76 C4 3C C6 7F 07 80 D0 FF 65 01 E4 0F 08 02 FC 07 FF 0C 13 F2",
            540368444604181604,
            [[-48, 357, 4068], [-52, 364, 4067], [-40, 383, 4053]],
        ),
    ],
)
def test_polar_acceleration_vectors(text, last_ns, rows):
    found = frame(text)
    unscaled = pmd.acceleration_mg(found, 0.001 if found.layout == 0x80 else 1.0)
    assert (found.last_ns, unscaled.tolist()) == (last_ns, rows)


@pytest.mark.parametrize(
    "responses",
    [
        ["F0 02 02 00 00 05 01 40 DA 7F 39"],
        ["F0 02 02 00 01 00 01 19 00 05", "F0020200000140DA7F39"],
    ],
)
def test_compressed_acceleration_is_scaled_as_the_start_response_says(responses):
    decoder = pmd.Decoder()
    for response in responses:
        decoder.decode(pmd.CONTROL, bytes.fromhex(response), 0.0)
    (packet,) = polar(bytes.fromhex(COMPRESSED_G), decoder)
    assert packet.values_mg[0] == pytest.approx(np.array([-27376, -1905, -29282]) * 0.244, rel=1e-3)
    assert packet.stamp_s == pytest.approx(2 - 1 / 25)


def test_pulse_interval_vectors():
    vendor = frame("03 00 00 00 00 00 00 00 00 00 80 80 80 80 80 FF 00 01 00 01 00 00")
    assert pmd.pulse_records(vendor) == [(32896, 32896, True), (1, 1, False)]
    doubtful, good = pmd.pulse_records(frame("03" + "00" * 9 + "3DFF04840106 3DD7030A0000"))
    assert (doubtful, good) == ((1279, 388, False), (983, 10, False))
    assert good.usable and not doubtful.usable
    assert not any(record.usable for record in pmd.pulse_records(vendor))


@pytest.mark.parametrize(
    "data",
    [
        b"",
        H10_FRAME[:20],
        *(H10_FRAME[:9] + bytes([kind]) + H10_FRAME[10:] for kind in (1, 0x80)),
        *(bytes.fromhex(COMPRESSED_G)[:size] for size in (10, 15, 17, 21)),
        bytes.fromhex(f"{AT_2_S} 03 000000"),
        b"\x03" + bytes(14),
    ],
)
def test_torn_and_unknown_polar_frames_are_refused(data):
    with pytest.raises(DecodeError):
        polar(data)


def test_polar_control_point():
    def response(text):
        return pmd.decode_response(bytes.fromhex(text))[:3]

    assert response("F0 02 00 00 00 00") == (2, 0, 0)
    assert response("F0 02 00 05 00") == (2, 0, 5)
    assert response("F0 00 01 0A") == (0, 1, 10)
    assert response("F0 02 02 00 00 01") == (2, 2, 0) and pmd.decode_factor(b"\x01") == 1
    assert pmd.stopped(b"\x01\x42\x00") == {pmd.ACCELERATION, pmd.ECG}
    kinds = (pmd.ECG, pmd.ACCELERATION, pmd.PULSE_INTERVALS)
    assert [pmd.offers(b"\x0f\x05" + bytes(15), kind) for kind in kinds] == [True, True, False]
    assert [pmd.offers(b"\x0f\x6e", kind) for kind in kinds] == [False, True, True]


def movesense(decoder, data):
    return decoder.decode(gsp.DATA, data, 0.0)


def test_movesense_commands():
    assert gsp.COUNTS.subscribe(200) == bytes.fromhex("01 63 2F4D6561732F4543472F323030")
    assert gsp.INTERVALS.subscribe(200) == bytes.fromhex("01 61 2F4D6561732F4852")
    assert gsp.ACCELERATION.subscribe(200) == bytes.fromhex("01 60 2F4D6561732F4163632F3133")
    assert gsp.COUNTS.unsubscribe() == bytes.fromhex("02 63")


@pytest.mark.parametrize(("text", "status"), [("C8 00", 200), ("FB 01", 507), ("01 FB", 507)])
def test_a_movesense_status_may_come_either_way_round(text, status):
    assert gsp.decode_status(bytes.fromhex(f"01 63 {text}")) == status


def test_a_captured_movesense_packet_in_microvolts():
    captured = "eadc0100 0000 0000 0000 ffff eeff 1500 4800 fcfe 66ff 6804 7b02 c9f5 14f8 671f d856"
    (samples,) = movesense(gsp.Decoder(200), bytes.fromhex(f"0262 {captured} c76f"))
    assert (samples.stamp_s, samples.uv_per_unit) == (122.09, 1)
    assert samples.values[:10].tolist() == [0, 0, 0, -1, -18, 21, 72, -260, -154, 1128]
    assert samples.values[10:].tolist() == [635, -2615, -2028, 8039, 22232, 28615]


def test_captured_movesense_intervals():
    bpm, rr_ms = gsp.decode_intervals(bytes.fromhex("4D BE 84 42 88 03"))
    assert (bpm, rr_ms) == (pytest.approx(66.3717, abs=1e-4), [904])


def test_captured_movesense_acceleration():
    captured = bytes.fromhex(
        "03de0100 55ab8bbf 69f78d40 81dd0a41 2b1387bf 975a8d40 20840b41"
        "e79190bf 076d8e40 1bf10a41 2b1387bf 316e8d40 b9660b41"
    )
    expected = [
        (-1.09117, 4.43645, 8.67908),
        (-1.05527, 4.41731, 8.71976),
        (-1.12945, 4.45081, 8.68386),
        (-1.05527, 4.41970, 8.71258),
    ]
    np.testing.assert_allclose(gsp.decode_acceleration(captured), expected, atol=1e-5)
    decoder = gsp.Decoder(256)
    assert movesense(decoder, b"\x02\x60" + captured) == []
    (packet,) = movesense(decoder, b"\x02\x60" + struct.pack("<I3f", 130_000, 0, 0, 0))
    assert (packet.stamp_s, packet.values_mg[0].tolist()) == (122.371, [-111, 452, 885])


def body(clock_ms):
    return struct.pack("<I16i", clock_ms, *range(-8, 8))


@given(cut=st.integers(1, 67))
def test_a_movesense_packet_may_come_in_two_parts(cut):
    decoder = gsp.Decoder(256)
    assert movesense(decoder, b"\x02\x63" + body(122090)[:cut]) == []
    (samples,) = movesense(decoder, b"\x03\x63" + body(122090)[cut:])
    assert (samples.stamp_s, samples.values.tolist()) == (122.09, list(range(-8, 8)))
    assert samples.uv_per_unit == pytest.approx(0.381469726563)


def test_the_movesense_clock_is_unwrapped_alike_for_ecg_and_acceleration():
    decoder = gsp.Decoder(128)
    (first,), (second,) = (movesense(decoder, b"\x02\x63" + body(ms)) for ms in (2**32 - 25, 100))
    assert second.stamp_s - first.stamp_s == pytest.approx(0.125)
    rows = (b"\x02\x60" + struct.pack("<I3f", 100 + 80 * n, 0, 0, 9.8) for n in range(14))
    (packet,) = (packet for row in rows for packet in movesense(decoder, row))
    assert (packet.stamp_s, packet.fs_hz) == (second.stamp_s, pytest.approx(12.5))


_STARTS = st.sampled_from(
    [b"", b"\x02\x63", b"\x03\x63", b"\x01\x63", b"\x02\x60", b"\x02\x61", H10_FRAME[:10]]
    + [b"\xf0\x02\x02\x00\x00\x05\x01", b"\x03" + bytes(9)]
    + [b"\x02" + bytes(8) + bytes([layout]) for layout in (0, 1, 2, 0x80, 0x81)]
)


@given(st.lists(st.builds(bytes.__add__, _STARTS, st.binary(max_size=90))))
def test_arbitrary_packets_cost_only_themselves(packets):
    decoder, polar_decoder = gsp.Decoder(256), pmd.Decoder()
    decoders = (
        heart_rate.decode,
        lambda data: polar_decoder.decode(pmd.CONTROL, data, 0.0),
        lambda data: polar(data, polar_decoder),
        lambda data: movesense(decoder, data),
    )
    for packet in packets:
        for decode in decoders:
            with contextlib.suppress(DecodeError):
                decode(packet)
    assert movesense(decoder, b"\x02\x63" + body(5))[0].values.tolist() == list(range(-8, 8))
    assert len(polar(H10_FRAME, polar_decoder)[0].values) == 73

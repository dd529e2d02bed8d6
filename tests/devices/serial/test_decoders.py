import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices.live.packets import LeadOff
from somnobeat.devices.serial import bitalino, cyton, lines, olimex
from tests.devices.serial import boards

KINDS = {
    "lines": (lambda: lines.Decoder(1, 250), boards.lines_frame, 0),
    "counted lines": (lambda: lines.Decoder(1, 250), boards.counted_lines_frame, 0),
    "olimex": (lambda: olimex.decoder(1, 250), boards.olimex_frame, 512),
    "cyton": (lambda: cyton.Decoder(1, 250), boards.cyton_frame, 0),
    "bitalino": (lambda: bitalino.decoder(1000), boards.bitalino_frame, 512),
}
COUNTED = [kind for kind in KINDS if kind != "lines"]


def slots(decoder, *pieces):
    """One entry for each sample period, None where the sample is missing."""
    found = []
    for piece in pieces:
        for packet in decoder.feed(piece):
            if not isinstance(packet, LeadOff):
                found += [None] * packet.skipped + packet.values.tolist()
    return found


@pytest.mark.parametrize(
    ("text", "counter", "channels"),
    [
        ("C0 C7 1D", 1, (496,)),
        ("C0 C7 28", 2, (496,)),
        ("C4 C7 33", 3, (497,)),
        ("00 FC 0F FB", 15, (1023, 0)),
        ("BC 0C 19 4B C8 90 A1 50", 5, (100, 200, 300, 400, 50, 60)),
    ],
)
def test_bitalino_vectors(text, counter, channels):
    frame = bytes.fromhex(text)
    assert bitalino.parse(frame, len(channels)) == (counter, channels)
    assert bitalino.parse(bytes([frame[0] ^ 4]) + frame[1:], len(channels)) is None


def test_bitalino_commands_and_scale():
    assert bitalino.start(2) == b"\x09"
    (packet,) = bitalino.decoder(1000).feed(boards.encode(boards.bitalino_frame, [496] * 9))
    assert packet.values[0] * packet.uv_per_unit == -46.875


def test_olimex_vector():
    frame = bytes.fromhex("A5 5A 02 CB 02 05 01 FC 01 F4 01 EC 01 E7 01 E3 01")
    assert olimex.parse(frame) == (203, (517, 508, 500, 492, 487, 483))


def test_olimex_repeats_are_dropped_but_a_stuck_counter_is_borne():
    numbered = [
        (7, 1),
        (8, 2),
        (9, 3),
        (9, 3),
        (10, 4),
        (10, 5),
        (10, 6),
        (90, 7),
        (91, 8),
        (92, 9),
    ]
    data = b"".join(boards.olimex_frame(number, 512 + value) for number, value in numbered)
    assert slots(olimex.decoder(1, 250), data) == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("text", "uv"), [("000001", 0.02235), ("7FFFFF", 187500), ("800000", -187500.02)]
)
def test_cyton_vectors(text, uv):
    frame = b"\xa0\x05" + bytes.fromhex(text) + bytes(27) + b"\xc0"
    assert cyton.parse(frame).channels[0] * cyton.UV_PER_COUNT == pytest.approx(uv, 2e-8, 1e-5)


def test_a_railed_cyton_input_is_a_lead_off():
    packets = cyton.Decoder(1, 250).feed(boards.encode(boards.cyton_frame, [-(2**23)] * 9))
    assert packets == [LeadOff()]


@pytest.mark.parametrize(("channel", "first"), [(1, 1), (9, 0)])
@pytest.mark.parametrize("lost", [range(10, 13), range(10, 14), range(11, 14)])
def test_a_daisy_alternates_between_its_boards(channel, first, lost):
    data = b"".join(boards.cyton_frame(n, n) for n in range(41) if n not in lost)
    expected = [None if n in lost else n for n in range(first, 40, 2)]
    assert slots(cyton.Decoder(channel, 125, daisy=True), data) == expected


def test_lines_drop_the_torn_first_line_and_text_but_mark_a_garbled_sample():
    decoder = lines.Decoder(1, None)
    data = b"12\r\n1\r\n2\r\nWiFi connected\r\n3\r\n4095\n\n5\xff3\r\n-6.5\r\nnan\r\n7\r\n"
    assert slots(decoder, data) == [1, 2, 3, 4095, None, -6.5, 7]
    assert decoder.dropped_bytes == 4 + 16 + 1 + 5 + 5
    assert decoder.feed(b"!\r\n!\r\n") == [LeadOff()]


def test_lines_in_columns():
    assert slots(lines.Decoder(2, 250), b"\n9,1\n9, 2\n9\t3\n9 4 5\n") == [1, 2, 3, 4]


@pytest.mark.parametrize("kind", COUNTED)
def test_the_counter_wraps_and_shows_losses(kind):
    decoder, frame, centre = KINDS[kind]
    data = b"\n" + b"".join(frame(n, n) for n in range(600) if not 250 <= n < 260)
    expected = [None if 250 <= n < 260 else n - centre for n in range(598)]
    assert slots(decoder(), data)[:598] == expected


@pytest.mark.parametrize("kind", COUNTED)
def test_a_torn_frame_costs_a_sample_or_two_and_no_time(kind):
    decoder, frame, centre = KINDS[kind]
    for torn in range(100, 140):
        for kept in range(1, len(frame(torn, torn)) - 1):
            data = b"\n" + b"".join(
                frame(n, n)[: kept if n == torn else None] for n in range(80, 160)
            )
            reader = decoder()
            found = slots(reader, data)
            assert len(found) >= 79 and found.count(None) <= 3 and reader.dropped_bytes > 1
            assert all(v in (None, n - centre) for n, v in enumerate(found, 80) if n != torn)


@pytest.mark.parametrize("kind", ["counted lines", "olimex", "cyton"])
def test_a_corrupt_counter_adds_no_time(kind):
    decoder, frame, centre = KINDS[kind]
    data = b"\n" + b"".join(frame(200 if n == 20 else n, n) for n in range(50))
    assert slots(decoder(), data)[:48] == [None if n == 20 else n - centre for n in range(48)]


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_any_split_gives_the_same_samples(kind, data):
    decoder, frame, _ = KINDS[kind]
    runs = st.integers(0, 300).map(lambda n: boards.encode(frame, range(n, n + 12), n))
    parts = st.lists(runs | st.binary(max_size=40) | st.sampled_from([b"!\n", b"7" * 250]))
    stream = b"".join(data.draw(parts))
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    whole, split, single = decoder(), decoder(), decoder()
    expected = slots(whole, stream)
    assert slots(split, *(stream[a:b] for a, b in pairwise(cuts))) == expected
    assert slots(single, *(stream[at : at + 1] for at in range(len(stream)))) == expected


@pytest.mark.parametrize("kind", KINDS)
def test_noise_gives_no_samples_and_takes_no_memory(kind):
    decoder, random = KINDS[kind][0](), np.random.default_rng(0)
    noise = [random.bytes(1000) for _ in range(100)] + [bytes([n]) * 3000 for n in (0, 0x31, 0xA0)]
    assert slots(decoder, *noise) == []
    assert decoder.dropped_bytes > sum(map(len, noise)) - 250
    assert len(pickle.dumps(decoder)) < 1500

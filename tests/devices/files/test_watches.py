"""FIT, TCX and Apple Health, in files written here from their published layouts."""

import contextlib
import gzip
import io
import re
import struct
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from fitdecode.utils import compute_crc
from hypothesis import given
from hypothesis import strategies as st

from somnobeat.devices import Beats, HeartRate, InputError
from tests.devices.files.samples import BEATS_S, RR_MS, read

START = datetime(2024, 3, 1, 22, 30, tzinfo=UTC).timestamp()
FIT_START = int(START) - 631_065_600
INVALID = 0xFFFF


def message(number, *fields):
    """A definition and its data. Each field is its number, a struct code and its values."""
    types = {"B": 2, "H": 0x84, "I": 0x86}
    packed = [struct.pack(f"<{len(values)}{code}", *values) for _, code, *values in fields]
    layout = [bytes([f[0], len(data), types[f[1]]]) for f, data in zip(fields, packed, strict=True)]
    head = struct.pack("<BxxHB", 0x40, number, len(fields))
    return b"".join([head, *layout, b"\0", *packed])


def record(t_s, bpm=60):
    return message(20, (253, "I", FIT_START + t_s), (3, "B", bpm))


def timer(t_s, running):
    return message(21, (253, "I", FIT_START + t_s), (0, "B", 0), (1, "B", 0 if running else 4))


def hrv(*rr_ms):
    return message(78, (0, "H", *rr_ms, *[INVALID] * (5 - len(rr_ms))))


def fit(*messages):
    body = message(0, (0, "B", 4)) + b"".join(messages)
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def activity(seconds, every=1, lost=()):
    """Records, and after each second the intervals that ended in it."""
    for t_s in seconds:
        if t_s % every == 0:
            yield record(t_s, 60 + t_s % 7)
        if t_s not in lost:
            yield hrv(*RR_MS[BEATS_S[1:].astype(int) == t_s])


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


NIGHT = fit(timer(0, True), *activity(range(295)), timer(295, False))


@pytest.mark.parametrize(
    "content",
    [
        NIGHT,
        zipped(**{"123_ACTIVITY.fit": NIGHT}),
        gzip.compress(NIGHT),
        fit(*activity(range(295), every=9)),
        fit(*map(record, range(295)), timer(295, False), *map(hrv, RR_MS)),
        fit(*map(record, range(295)), *map(hrv, RR_MS)),
        fit(*map(hrv, RR_MS), *map(record, range(295))),
        fit(timer(0, True), timer(295, False), *activity(range(295))),
        fit(record(0), *(hrv(rr, 0, 0) for rr in RR_MS)),
    ],
    ids=[
        "plain",
        "zip",
        "gzip",
        "few records",
        "after the stop",
        "at the end",
        "at the start",
        "events first",
        "padded with zeros",
    ],
)
def test_fit_intervals(content, tmp_path, caplog):
    reading = read(tmp_path, content, "night.fit")
    np.testing.assert_allclose(reading.times, BEATS_S)
    assert (reading.start, reading.gaps, type(reading.data[0])) == (START, [], Beats)
    assert not caplog.records


def test_fit_records_below_both_timer_events(tmp_path):
    content = fit(timer(0, True), timer(99, False), *map(record, range(99)))
    assert read(tmp_path, content).times.tolist() == list(range(99))


def test_fit_intervals_that_come_twice_get_a_warning(tmp_path, caplog):
    read(tmp_path, fit(*(2 * message for message in activity(range(295)))))
    assert "more than its clock" in caplog.text


def test_fit_intervals_that_were_lost_keep_their_time(tmp_path):
    reading = read(tmp_path, fit(*activity(range(295), lost=range(100, 140))))
    assert [gap.reason for gap in reading.gaps] == ["lost_data"]
    np.testing.assert_allclose(reading.gap_spans, [[100, 40]], atol=2)
    kept = (BEATS_S[1:] < 100) | (BEATS_S[1:] >= 140)
    np.testing.assert_allclose(reading.intervals * 1000, RR_MS[kept])


@pytest.mark.parametrize("meanwhile", [[], list(activity(range(100, 120)))], ids=len)
def test_a_fit_pause_is_a_gap(meanwhile, tmp_path):
    pause = [timer(100, False), *meanwhile, timer(120, True)]
    content = fit(*activity(range(100)), *pause, *activity(range(120, 295)))
    for kind in ("rr", "hr"):
        reading = read(tmp_path, content, kind=kind)
        assert [gap.reason for gap in reading.gaps] == ["paused"]
        np.testing.assert_allclose(reading.gap_spans, [[100, 20]], atol=1.1)


def test_a_fit_pause_among_intervals_without_a_clock(tmp_path):
    timers = [timer(0, True), timer(100, False), timer(400, True), timer(595, False)]
    reading = read(tmp_path, fit(*timers, *map(hrv, RR_MS)))
    np.testing.assert_allclose(reading.gap_spans, [[100, 300]], atol=0.6)
    np.testing.assert_allclose(reading.intervals * 1000, RR_MS)


@pytest.mark.parametrize("bad", [0, INVALID, 40_000])
def test_an_invalid_fit_interval_is_a_gap(bad, tmp_path):
    reading = read(tmp_path, fit(record(0), hrv(900, 910), hrv(920, bad, 930), hrv(940)))
    assert [gap.reason for gap in reading.gaps] == ["invalid_interval"]
    np.testing.assert_allclose(reading.intervals, [0.9, 0.91, 0.92, 0.93, 0.94])


def test_fit_heart_rate_where_there_are_no_intervals(tmp_path):
    bpm = [*[58] * 20, *[255] * 10, *[0] * 5, *[61] * 20]
    content = fit(*(record(t_s, value) + hrv() for t_s, value in enumerate(bpm)))
    reading = read(tmp_path, content)
    assert (reading.start, type(reading.data[0])) == (START, HeartRate)
    assert reading.values.tolist() == [58] * 20 + [61] * 20
    assert reading.gap_spans.tolist() == [[19, 16]]
    with pytest.raises(InputError, match="holds no rr"):
        read(tmp_path, content, kind="rr")
    with pytest.raises(InputError, match="no heart rate"):
        read(tmp_path, fit(record(0, 255), record(1, 255)))


def test_fit_intervals_that_end_early_point_to_the_heart_rate(tmp_path):
    reading = read(tmp_path, fit(*activity(range(295), lost=range(30, 295))))
    assert "for 10% of the time (--kind hr" in reading.recording.description


def test_fit_monitoring_counts_time_in_sixteen_bits(tmp_path):
    times_s = np.arange(0, 70_000, 500)
    readings = [message(55, (26, "H", (FIT_START + t) % 65_536), (27, "B", 55)) for t in times_s]
    reading = read(tmp_path, fit(message(55, (253, "I", FIT_START)), *readings))
    assert (reading.start, reading.times.tolist()) == (START, times_s.tolist())


def test_a_damaged_fit_file_says_so(tmp_path, caplog):
    assert 140 < len(read(tmp_path, NIGHT[: len(NIGHT) // 2]).times) < 160
    assert "cut off" in caplog.text
    read(tmp_path, NIGHT[:-2] + b"xx")
    assert "checksum" in caplog.text


def track(seconds, missing=()):
    def point(t_s):
        moment = datetime.fromtimestamp(START + t_s, timezone(timedelta(hours=2))).isoformat()
        rate = f"<HeartRateBpm>\n <Value>{50 + t_s % 9}</Value>\n</HeartRateBpm>"
        return f"<Trackpoint><Time>{moment}</Time>{rate * (t_s not in missing)}</Trackpoint>\n"

    return f"<Track>{''.join(map(point, seconds))}</Track>"


def tcx(*laps):
    mean = "<AverageHeartRateBpm><Value>99</Value></AverageHeartRateBpm>"
    return (
        '  <?xml version="1.0" encoding="UTF-8"?>\n<TrainingCenterDatabase xmlns="urn:tcx">'
        f"<Activities><Activity>{''.join(f'<Lap>{mean}{lap}</Lap>' for lap in laps)}</Activity>"
        "</Activities></TrainingCenterDatabase>"
    )


def test_tcx(tmp_path):
    content = tcx(track(range(50)), track(range(50, 99), range(60, 70)) + track(range(120, 150)))
    reading = read(tmp_path, content, "night.tcx")
    times_s = np.r_[:60, 70:99, 120:150]
    assert (reading.start, reading.times.tolist()) == (START, times_s.tolist())
    np.testing.assert_array_equal(reading.values, 50 + times_s % 9)
    assert [(gap.t_s, gap.reason) for gap in reading.gaps] == [(59, "no_readings"), (98, "paused")]
    with pytest.raises(InputError, match="no heart rate"):
        read(tmp_path, tcx(track(range(9), range(9))))


def test_a_stray_time_is_left_out(tmp_path, caplog):
    reading = read(tmp_path, tcx(track([-(10**8), *range(50), 10**8])))
    assert (reading.start, reading.times.tolist()) == (START, list(range(50)))
    assert "left out" in caplog.text


def test_a_cut_off_tcx_file_gives_what_is_there(tmp_path, caplog):
    assert len(read(tmp_path, tcx(track(range(50)))[:-100]).times) == 49
    assert "cut off" in caplog.text


def health_night(day, source="Watch", step_s=20, bpm=55, kind="HeartRate"):
    """An hour around the midnight after the given day of March, eight hours behind UTC."""
    first = datetime(2024, 3, 1, 23, 30) + timedelta(days=day - 1)
    return "".join(
        f'<Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" unit="count/min" '
        f'creationDate="2024-04-01 09:00:00 -0800" startDate="{first + timedelta(seconds=t_s)} '
        f'-0800" value="{bpm}">\n<MetadataEntry key="a\x0b" value="0"/></Record>\n'
        for t_s in reversed(range(0, 3600, step_s))
    )


def health(*records, doctype="<!ATTLIST Record type CDATA #REQUIRED <!-- <b> as in iOS 16 -->"):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE HealthData [\n{doctype}\n]>\n'
        f'<HealthData locale="en_US">{"".join(records)}</HealthData>'
    )


def test_apple_health_with_one_night_needs_no_choice(tmp_path):
    reading = read(tmp_path, health(health_night(1), health_night(2, kind="RestingHeartRate")))
    assert reading.start == datetime(2024, 3, 2, 7, 30, tzinfo=UTC).timestamp()
    assert reading.times.tolist() == list(range(0, 3600, 20))


def test_apple_health_with_a_clock_of_twelve_hours(tmp_path):
    xml = health(health_night(1)).replace(" 23:", " 11:").replace(" 00:", " 12:")
    xml = re.sub(r"(1 11:\S+)", "\\1\u202fPM", xml)
    reading = read(tmp_path, re.sub(r"(2 12:\S+)", r"\1 am", xml))
    assert reading.start == datetime(2024, 3, 2, 7, 30, tzinfo=UTC).timestamp()
    assert reading.times.tolist() == list(range(0, 3600, 20))


def test_apple_health_nights_and_devices_are_chosen(tmp_path):
    xml = health(health_night(1), health_night(3, "Ring", 30, 70), health_night(3, bpm=48))
    others = {"x/export_cda.xml": "<ClinicalDocument/>", "x/workout-routes/a.gpx": "<gpx/>"}
    for content in (xml, zipped(**others, **{"x/Экспорт.xml": xml})):
        with pytest.raises(InputError, match=r"2 nights: 2024-03-01, 2024-03-03; .*--night"):
            read(tmp_path, content)
        with pytest.raises(InputError, match=r"night of 2024-03-02.*2024-03-01, 2024-03-03"):
            read(tmp_path, content, night="2024-03-02")
        reading = read(tmp_path, content, night="2024-03-03")
        assert reading.values.tolist() == [48] * 180
        assert "2 'Ring'" in reading.recording.description
        assert set(read(tmp_path, content, night="2024-03-03", channel="ring").values) == {70}


def test_night_is_checked(tmp_path, caplog):
    with pytest.raises(InputError, match="--night 'monday' is not a date"):
        read(tmp_path, NIGHT, night="monday")
    read(tmp_path, NIGHT, night="2024-03-01")
    assert "--night is ignored" in caplog.text


def test_apple_health_is_read_in_bounded_memory(tmp_path):
    peaks = []
    for days in (16, 40):
        content = health(*map(health_night, range(1, days + 1))).encode()
        tracemalloc.start()
        with pytest.raises(InputError, match=f"{days} nights from 2024-03-01 to") as caught:
            read(tmp_path, content)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(str(caught.value)) < 450
    assert peaks[1] < peaks[0] + 300_000


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (health(health_night(1, "&a;"), doctype='<!ENTITY a "Watch">'), "entities"),
        (health(health_night(1, "&a;")), "undefined entity"),
        (health("<a>" * 200), "nested"),
        (health(f'<a b="{"c" * 5_000_000}"/>'), "longer than"),
        (health(health_night(1, kind="StepCount")), "no heart rate"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_xml(content, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, content)


SMALL = [
    fit(timer(0, True), *activity(range(20)), timer(20, False), timer(25, True), hrv(900)),
    fit(*map(record, range(40))),
    tcx(track(range(9)) + track(range(12, 15))).encode(),
    health(health_night(1, step_s=600)).encode(),
    zipped(a=tcx(track(range(9)))),
]


@given(st.lists(st.tuples(st.integers(0, 1200), st.integers(0, 255)), min_size=1, max_size=4))
def test_damage_gives_orderly_chunks_or_one_line(tmp_path_factory, edits):
    for content in map(bytearray, SMALL):
        for place, value in edits:
            content[place % len(content)] = value
        with contextlib.suppress(InputError):
            read(tmp_path_factory.getbasetemp(), content)

"""Restarts in this process, with scripted sources, on a morning of our choosing."""

import asyncio
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import datetime
from datetime import time as ClockTime
from pathlib import Path

import numpy as np
import pytest

from somnobeat.devices import Acceleration, Beats, InputError, Origin
from somnobeat.devices.live import Device
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.night.writer import NightLock
from somnobeat.stream.events import decode_lines
from somnobeat.stream.monitor import bed_state, roster_file
from somnobeat.stream.monitor.alarm import AlarmWindow
from somnobeat.stream.monitor.live_source import Live
from tests.stream.monitor.test_monitor import Collected, Script, ecg, watch

pytestmark = pytest.mark.skipif(not hasattr(time, "tzset"), reason="cannot set the time zone")

HERE = Path(__file__).parent
SIX = 1772431200.0  # 06:00 UTC on 2 March 2026
WINDOW = AlarmWindow.parse("06:00-07:00")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """`clock[0]` is the computer's time."""
    monkeypatch.setenv("TZ", "UTC")
    time.tzset()
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr("somnobeat.stream.monitor.scheduler._TICK_S", 0.005)
    yield (now := [SIX - 3600])
    monkeypatch.undo()
    time.tzset()


class Until:
    """A source that plays a script, and then stays until something has been seen."""

    def __init__(self, done, *script):
        self.seen, self._done, self._script = Collected(), done, script

    async def run(self, sink):
        await Script(*self._script).run(sink)
        async with asyncio.timeout(60):
            while not self._done(self.seen):
                await asyncio.sleep(0.005)


def alarms(seen):
    return [event.source for event in seen.events if getattr(event, "event", "") == "alarm"]


def ended(seen):
    return [event.source for event in seen.events if getattr(event, "state", "") == "ended"]


def beats(bed, origin_unix_s, count=20):
    return (bed, Origin(origin_unix_s)), (bed, Beats(np.arange(1.0, count)))


def nights(folder):
    return [NightRecording(path) for path in sorted(folder.glob("*.night"))]


@pytest.mark.parametrize("error_s", [0, -3 * 86400])
def test_a_retired_bed_waits_for_its_alarm_whatever_its_date(clock, error_s):
    class Vanishing(Until):
        async def run(self, sink):
            await Script(*beats("a", clock[0] + error_s), None).run(sink)
            sink.retire("a")
            await asyncio.sleep(0.1)
            clock[0] = SIX + 3600
            await super().run(sink)

    source = Vanishing(ended)
    assert alarms(watch(source, outputs=[source.seen], alarm=WINDOW)) == ["a"]


def test_after_a_crash_a_bed_that_does_not_return_is_ended(tmp_path, monkeypatch):
    with monkeypatch.context() as crash:
        save = roster_file.RosterFile.save
        crash.setattr(
            roster_file.RosterFile, "save", lambda self, e, old: e.open and save(self, e, old)
        )
        watch(Script(*beats("a", time.time())), record=tmp_path)
    monkeypatch.setattr(bed_state, "RETURN_S", 0)
    source = Until(ended)
    assert ended(watch(source, outputs=[source.seen], record=tmp_path)) == ["a"]
    assert watch(Script(None), record=tmp_path).nights == []


@pytest.mark.parametrize(("late_s", "rings"), [(5, True), (3700, False)])
def test_an_alarm_missed_in_an_outage_rings_late_but_not_hours_late(tmp_path, clock, late_s, rings):
    watch(Script(*beats("a", clock[0])), record=tmp_path, alarm=WINDOW)
    clock[0] = SIX + 3600 + late_s
    source = Until(lambda seen: alarms(seen) or not rings, *beats("a", clock[0]), None, None)
    assert (
        alarms(watch(source, outputs=[source.seen], record=tmp_path, alarm=WINDOW)) == ["a"] * rings
    )


def test_the_real_night_goes_on_after_a_second_monitor_has_recorded_briefly(tmp_path, clock):
    watch(Script(*beats("a", clock[0], 600)), record=tmp_path)
    (real,) = nights(tmp_path)
    clock[0] += 600
    first_monitor = NightLock(real.path)
    watch(Script(*beats("a", clock[0])), record=tmp_path)
    first_monitor.release()
    clock[0] += 100
    assert [night.id for night in watch(Script(*beats("a", clock[0])), record=tmp_path).nights] == [
        real.id
    ]
    assert [night.end_s for night in nights(tmp_path)] == [719, 19]


def test_two_sources_with_one_name_keep_their_files_in_any_order(tmp_path, clock):
    def run(*addresses):
        sources = [Live(Script(*beats("a", clock[0], 10 * len(at))), at) for at in addresses]
        clock[0] += 100
        watch(*sources, record=tmp_path)

    run("ble://x", "serial://y")
    run("serial://y", "ble://x")
    assert {night.source: night.end_s for night in nights(tmp_path)} == {"a": 169, "a-2": 199}


def test_a_bed_keeps_its_night_when_its_source_is_edited(tmp_path, clock):
    for address in ("serial://COM3?name=a", "serial://COM4?name=a"):
        watch(Live(Script(*beats("a", clock[0])), address), record=tmp_path)
        clock[0] += 100
    assert [night.end_s for night in nights(tmp_path)] == [119]


@pytest.mark.parametrize(("hour", "count"), [(6, 2), (8, 1)])
def test_a_restart_follows_a_new_hour_for_the_next_night(tmp_path, clock, hour, count):
    watch(Script(*beats("a", clock[0])), record=tmp_path)
    clock[0] = SIX + 3600
    watch(Script(*beats("a", clock[0])), record=tmp_path, new_night_at=ClockTime(hour))
    assert len(nights(tmp_path)) == count


def test_a_plug_ins_times_run_on_through_a_silence_over_noon(clock, monkeypatch):
    monkeypatch.setattr(bed_state, "_OVERDUE_S", 0)
    noon = SIX + 6 * 3600
    clock[0] = noon - 100

    class Buffering(Until):
        async def run(self, sink):
            await Script(*beats("a", noon - 120), None).run(sink)
            clock[0] = noon + 10
            await super().run(sink)
            clock[0] = noon + 1000
            sink.put("a", Beats(np.arange(200.0, 250)))

    source = Buffering(lambda seen: len(seen.nights) == 2)
    last = watch(source, outputs=[source.seen]).of("beat")[-1]
    assert datetime.fromisoformat(last.time).timestamp() == noon - 120 + 249


class Unplugged(Device):
    async def packets(self):
        raise InputError("No such port: plug it in.")
        yield


def test_a_mistake_ends_a_monitor_that_has_nothing_else_to_do(tmp_path):
    for count in (1, 2, 1):  # and trying again does not make it a known source
        with pytest.raises(InputError, match="plug it in"):
            watch(*(Unplugged(f"port{n}://") for n in range(count)), record=tmp_path)


def test_the_only_source_is_waited_for_if_it_has_worked_tonight(tmp_path, clock, caplog):
    class Board(Unplugged):
        async def run(self, sink):
            trying = asyncio.create_task(super().run(sink))
            waiting = asyncio.create_task(woken.run(sink))
            (first,), _ = await asyncio.wait([trying, waiting], return_when=asyncio.FIRST_COMPLETED)
            for task in (trying, waiting):
                task.cancel()
            first.result()

    watch(Script(*beats("a", clock[0])), record=tmp_path)
    clock[0], woken = SIX + 3600, Until(alarms)
    assert alarms(watch(Board("a://"), outputs=[woken.seen], record=tmp_path, alarm=WINDOW)) == [
        "a"
    ]
    assert "plug it in" in caplog.text


@pytest.mark.parametrize(
    "roster", [None, b"rubbish" * 1000, "format1.roster"], ids=["none", "damaged", "format1"]
)
def test_a_night_of_the_first_release_goes_on_and_does_not_ring_again(tmp_path, clock, roster):
    """The fixture was killed 75 beats in, after its alarm. It is in night format 1."""
    shutil.copytree(HERE / "first_release", tmp_path, dirs_exist_ok=True)
    if roster:
        content = roster if isinstance(roster, bytes) else (HERE / roster).read_bytes()
        (tmp_path / roster_file.FILE_NAME).write_bytes(content)
    clock[0] = SIX + 3605
    still = "beds/ann", Acceleration(0.0, 10.0, np.tile(np.float32([0, 0, 1000]), (300, 1)))
    script = Script(("beds/ann", Origin(clock[0])), ecg(0, 30, "beds/ann"), still, None, None)
    watch(script, record=tmp_path, alarm=WINDOW)
    (night,) = nights(tmp_path)
    stored = decode_lines(b"".join(night.event_lines()))
    assert night.origin_unix_s + night.end_s == pytest.approx(clock[0] + 30)
    assert [event.event for event in stored if event.type == "sleep"] == ["alarm"]
    assert [event.reason for event in stored if event.type == "gap"] == ["restart"]
    assert [event.position for event in stored if event.type == "motion"][-1] == "back"
    seqs = [event.seq for event in stored if event.type == "beat"]
    assert seqs == list(range(len(seqs))) and len(seqs) > 90
    with closing(sqlite3.connect(night.path)) as db:
        assert db.execute("PRAGMA user_version").fetchall() == [(2,)]


def test_roster_format_1_still_loads(tmp_path):
    shutil.copy(HERE / "format1.roster", tmp_path / roster_file.FILE_NAME)
    (entry,) = roster_file.RosterFile(tmp_path).load()
    assert (entry.key, entry.name, entry.had_signal) == ("beds/ann", "beds_ann", True)
    assert SIX < entry.woken_unix_s < SIX + 3600 < entry.clocks.ends_unix_s == SIX + 6 * 3600


def test_a_roster_from_a_newer_version_is_left_alone(tmp_path, clock, caplog):
    path = Path(shutil.copy(HERE / "format1.roster", tmp_path / roster_file.FILE_NAME))
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    assert watch(Script(*beats("a", clock[0])), record=tmp_path).of("beat")
    assert path.read_bytes() == before and "newer" in caplog.text


def test_a_bed_that_never_had_signal_rings_once_however_often_it_restarts(tmp_path, clock):
    rung = []
    for clock[0] in (SIX, SIX + 10, SIX + 3605, SIX + 3610, SIX + 3615):
        script = Script(("a", Origin(clock[0])), None, None, None)
        rung += alarms(watch(script, record=tmp_path, alarm=WINDOW))
    assert rung == ["a"]
    assert len(roster_file.RosterFile(tmp_path).load()) == 1


def test_a_roster_that_has_missed_tonight_is_mended_from_the_files(tmp_path, clock):
    path = tmp_path / roster_file.FILE_NAME
    watch(Script(*beats("a/b", clock[0])), record=tmp_path)
    yesterdays = path.read_bytes()
    for clock[0] in (SIX + 86400, SIX + 86500):
        path.write_bytes(yesterdays)
        watch(Script(*beats("a/b", clock[0])), record=tmp_path)
    assert [night.end_s for night in nights(tmp_path)] == [19, 119]


def test_without_a_roster_two_topics_of_one_name_take_neither_file(tmp_path, clock):
    for topics in (("w/a", "w\\a"), ("w\\a", "w/a")):
        (tmp_path / roster_file.FILE_NAME).unlink(missing_ok=True)
        watch(Script(*beats(topics[0], clock[0]), *beats(topics[1], clock[0])), record=tmp_path)
        clock[0] += 100
    assert [night.end_s for night in nights(tmp_path)] == [19] * 4

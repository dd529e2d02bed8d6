"""The monitor in this process, with scripted live sources."""

import asyncio
import os
import shutil
import time
from datetime import datetime
from datetime import time as ClockTime

import numpy as np
import pytest

from somnobeat.devices import Beats, Ecg, Gap, Idle, Origin, Status
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream.events import decode_lines
from somnobeat.stream.monitor.alarm import AlarmWindow
from somnobeat.stream.monitor.clocks import night_bounds_unix_s
from somnobeat.stream.monitor.live_source import Live
from somnobeat.stream.monitor.replay import Replay
from somnobeat.stream.monitor.scheduler import Monitor
from somnobeat.stream.monitor.ward import Ward
from somnobeat.stream.outputs.base import Output
from somnobeat.stream.outputs.fanout import Fanout
from somnobeat.stream.outputs.recorder import Recorder
from somnobeat.stream.pipeline import analysis
from somnobeat.stream.pipeline.settings import Settings
from tests.support import ROOT

EVENING = datetime(2026, 3, 1, 23).timestamp()
ECG = np.concatenate(
    [c.samples for c in open_simulation("sim://?motion=off&hours=0.2&fs=130").chunks()]
)


class Collected(Output):
    def __init__(self):
        self.events, self.nights = [], []

    def begin(self, night):
        self.nights.append(night)

    def publish(self, night, events):
        self.events += events

    def of(self, kind, source="a"):
        return [event for event in self.events if (event.type, event.source) == (kind, source)]


class Script:
    """Puts (bed, chunk) pairs; None lets the monitor work."""

    def __init__(self, *items):
        self.items = items

    async def run(self, sink):
        for item in self.items:
            if item is None:
                await asyncio.sleep(0.05)
            else:
                sink.put(*item)


def ecg(start_s, stop_s, bed="a"):
    return bed, Ecg(start_s, 130.0, ECG[start_s * 130 : stop_s * 130])


def watch(*sources, outputs=(), record=None, compiling=None, **ward):
    collected = Collected()

    async def run():
        recorder = Recorder(record) if record else None
        output = Fanout([*outputs, collected, *filter(None, [recorder])])
        kernels = asyncio.ensure_future(compiling(collected) if compiling else asyncio.sleep(0))
        await output.start()
        await asyncio.sleep(0.001)
        try:
            monitor = Monitor(Ward(output, kernels, recorder=recorder, **ward))
            await monitor.run(
                [s if isinstance(s, Replay | Live) else Live(s) for s in sources],
                np.inf,
                asyncio.Event(),
            )
        finally:
            await output.close()

    asyncio.run(run())
    return collected


def test_an_overrun_is_a_gap_and_a_warning(caplog):
    seen = watch(Script(ecg(0, 20), None, *(ecg(t, t + 10) for t in range(20, 720, 10))))
    (gap,) = seen.of("gap")
    assert (gap.t, gap.duration_s, gap.reason) == (20, 200, "overrun")
    assert len(seen.of("stage")) == 24
    assert "overloaded" in caplog.text


@pytest.mark.parametrize("busy", [True, False])
def test_a_saturated_core_is_a_warning(busy, caplog, monkeypatch):
    monkeypatch.setattr("somnobeat.stream.monitor.scheduler._LOAD_WINDOW_S", 0.01)
    monkeypatch.setattr(time, "process_time", time.monotonic if busy else lambda: 0.0)
    watch(Script(ecg(0, 5), None, None))
    assert ("overloaded with" in caplog.text) == busy


def test_a_replay_waits_instead_of_overrunning():
    url = "sim://?hours=0.3&fs=1000&dropouts=10&name=a"
    seen = watch(Replay(open_simulation(url)))
    expected = [event for batch in analysis.events(open_simulation(url)) for event in batch]
    assert [event for event in seen.events if event.type != "status"] == expected


def test_a_flooding_bed_does_not_hold_up_another():
    seen = watch(Script(ecg(0, 500), ecg(0, 10, bed="b")))
    assert seen.events.index(seen.of("beat", "b")[0]) < seen.events.index(seen.of("stage")[4])


def test_a_bad_chunk_costs_only_itself_and_a_broken_output_nothing(caplog):
    class Broken(Output):
        def publish(self, night, events):
            raise RuntimeError("boom")

    too_slow = "a", Ecg(30.0, 1.0, np.zeros(30, np.float32))
    seen = watch(Script(ecg(0, 30), too_slow, ecg(60, 90)), outputs=[Broken()])
    assert [(gap.t, gap.duration_s) for gap in seen.of("gap")] == [(30, 30)]
    assert caplog.text.count("boom") == 1
    assert "1 Hz" in caplog.text


def test_a_plug_in_that_puts_something_else_than_a_chunk_is_told(caplog):
    seen = watch(Script(ecg(0, 30), ("a", [0.0]), ecg(30, 60)))
    assert len(seen.of("stage")) == 2 and not seen.of("gap")
    assert "give a chunk" in caplog.text


def test_unknown_stages_go_out_during_an_outage():
    outage = ("a", Status("disconnected")), ("a", Idle(125.0)), ("a", Status("connecting"))
    seen = watch(Script(ecg(0, 60), *outage, ("a", Gap(60.0, 140.0, "link_lost")), ecg(200, 230)))
    order = [e.state if e.type == "status" else e.type for e in seen.events]
    during = order[order.index("disconnected") : order.index("connecting", 1)]
    assert during.count("stage") >= 2
    assert [(gap.t, gap.duration_s, gap.reason) for gap in seen.of("gap")] == [
        (60, 140, "link_lost")
    ]


def test_names_are_one_topic_level_and_never_shared():
    seen = watch(Script(ecg(0, 5, "../x\n")), Script(ecg(0, 5, "../x\n")), Script(ecg(0, 5, "..")))
    assert [night.source for night in seen.nights] == [".._x_", ".._x_-2", "bed"]


@pytest.mark.parametrize("in_outage", [False, True])
def test_a_new_night_begins_at_the_set_hour(in_outage, tmp_path):
    middle = [("a", Idle(130.0)), ("a", Gap(60.0, 120.0, "lost"))] if in_outage else []
    parts = [ecg(t, t + 60) for t in (0, 60, 120, 180, 240) if not (in_outage and 60 <= t < 180)]
    script = Script(("a", Origin(EVENING)), parts[0], *middle, *parts[1:])
    seen = watch(script, new_night_at=ClockTime(23, 2), record=tmp_path)
    first, second = seen.nights
    assert second.origin_unix_s - first.origin_unix_s == (130 if in_outage else 120)
    assert [stage.t for stage in seen.of("stage") if stage.seq == 0] == [0, 0]
    beats = [datetime.fromisoformat(beat.time).timestamp() - EVENING for beat in seen.of("beat")]
    assert beats == sorted(beats)
    assert beats[-1] == pytest.approx(300, abs=2)
    assert len(list(tmp_path.glob("*.night"))) == 2


def test_nights_follow_local_time_across_daylight_saving(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        start, end = night_bounds_unix_s(datetime(2026, 3, 29, 1).timestamp(), ClockTime(12))
    time.tzset()
    assert end - start == 23 * 3600


@pytest.mark.parametrize(("later_s", "gap_s"), [(3900, 3600), (-50, 0.01)])
def test_a_restart_continues_the_recorded_night(tmp_path, later_s, gap_s):
    watch(Script(("a", Origin(EVENING)), ecg(0, 300)), record=tmp_path)
    watch(Script(("a", Origin(EVENING + later_s)), ("a", Idle(0.0)), ecg(0, 300)), record=tmp_path)
    (path,) = tmp_path.glob("*.night")
    stored = decode_lines(b"".join(NightRecording(path).event_lines()))
    stored = [event for event in stored if event.type != "status"]
    (gap,) = [event for event in stored if event.type == "gap"]
    assert (gap.t, gap.duration_s, gap.reason) == (300, gap_s, "restart")
    # The same events as one unbroken run, so baselines and model state were rebuilt.
    assert stored == [e for batch in analysis.events(NightRecording(path), name="a") for e in batch]


def test_a_stop_during_an_outage_replays_the_same(tmp_path):
    watch(Script(("a", Origin(EVENING)), ecg(0, 100), ("a", Idle(400.0))), record=tmp_path)
    watch(Script(("a", Origin(EVENING + 500)), ecg(0, 60)), record=tmp_path)
    (path,) = tmp_path.glob("*.night")
    stored = decode_lines(b"".join(NightRecording(path).event_lines()))
    assert [(e.t, e.duration_s) for e in stored if e.type == "gap"] == [(100, 300), (400, 100)]
    replayed = [e for batch in analysis.events(NightRecording(path), name="a") for e in batch]
    assert [event for event in stored if event.type != "status"] == replayed


def test_a_date_in_the_future_is_not_believed_and_an_older_one_gets_its_own_night(tmp_path):
    seen = watch(Script(("a", Origin(EVENING + 3e9)), ecg(0, 10)), record=tmp_path)
    assert [night.origin_unix_s for night in seen.nights] == [pytest.approx(time.time(), abs=240)]
    seen = watch(Script(("a", Origin(EVENING)), ecg(0, 10)), record=tmp_path)
    assert seen.nights[-1].origin_unix_s == EVENING


def test_a_crowd_of_beds_rebuilds_from_the_end_of_the_night(tmp_path, monkeypatch):
    monkeypatch.setattr("somnobeat.stream.monitor.resume._BUDGET_S", 200)
    monkeypatch.setattr("somnobeat.stream.monitor.resume._LEAST_S", 200)
    parts = [ecg(t, t + 50) for t in range(0, 450, 50)]
    watch(Script(("a", Origin(EVENING)), *parts), record=tmp_path)
    seen = watch(Script(("a", Origin(EVENING + 500)), ecg(0, 100)), record=tmp_path)
    assert [(e.seq, e.t) for e in seen.of("stage")] == [(n, 30 * n) for n in range(15, 20)]


def test_a_bed_that_returns_at_once_keeps_its_name():
    class Returning:
        async def run(self, sink):
            await Script(("a", Origin(EVENING)), ecg(0, 30)).run(sink)
            sink.retire("a")
            await Script(("a", Origin(EVENING + 40)), ecg(0, 30)).run(sink)

    seen = watch(Returning())
    assert [night.source for night in seen.nights] == ["a"]
    assert [(gap.t, gap.duration_s) for gap in seen.of("gap")] == [(30, 10)]


def test_the_model_file_is_read_once(tmp_path):
    path = shutil.copy(ROOT / "dsp/sleep/weights/model.npz", tmp_path)
    settings = Settings(model=path)
    watch(Script(ecg(0, 5)), settings=settings)
    os.remove(path)
    assert watch(Script(ecg(0, 40)), settings=settings).of("stage")


def test_single_samples_are_gathered_and_none_is_lost(tmp_path):
    singles = [("a", Ecg(n / 130, 130.0, ECG[n : n + 1])) for n in range(1305)]
    seen = watch(Script(*singles), record=tmp_path)
    stored = [
        c for c in NightRecording(next(tmp_path.glob("*.night"))).chunks() if isinstance(c, Ecg)
    ]
    assert len(stored) <= 101
    assert np.array_equal(np.concatenate([chunk.samples for chunk in stored]), ECG[:1305])
    assert not seen.of("gap")


def test_a_source_may_correct_its_date_before_its_first_data():
    opening = ("a", Origin(EVENING + 9e6)), ("a", Status("connecting")), None
    seen = watch(Script(*opening, ("a", Origin(EVENING)), ecg(0, 40)))
    assert datetime.fromisoformat(seen.of("stage")[0].time).timestamp() == EVENING
    assert [status.state for status in seen.of("status")].count("ended") == 1


def test_a_source_that_crashes_is_restarted_into_the_same_night(monkeypatch):
    class Flaky:
        runs = 0

        async def run(self, sink):
            self.runs += 1
            await Script(("a", Origin(EVENING + 100 * self.runs)), ecg(0, 60)).run(sink)
            if self.runs == 1:
                raise RuntimeError("a plug-in's fault")

    monkeypatch.setattr("somnobeat.stream.monitor.live_source._RESTART_S", 0.3)
    seen = watch(Flaky())
    assert len(seen.nights) == 1
    assert [(gap.t, gap.duration_s, gap.reason) for gap in seen.of("gap")] == [(60, 40, "restart")]


def test_the_alarm_rings_once_in_a_dated_replay():
    url = f"sim://?hours=1&fs=100&name=a&start={EVENING:.0f}"
    seen = watch(Replay(open_simulation(url)), alarm=AlarmWindow.parse("23:02-23:50"))
    (alarm,) = [event for event in seen.of("sleep") if event.event == "alarm"]
    assert 120 <= alarm.t <= 3000
    assert [event.seq for event in seen.of("sleep")] == list(range(len(seen.of("sleep"))))


def test_a_device_may_fall_back_from_ecg_to_beats():
    beats = Beats(70 + np.cumsum(1 + 0.05 * np.sin(np.arange(100))))
    seen = watch(Script(ecg(0, 60), ("a", Gap(60.0, 11.0, "lost")), ("a", beats)))
    assert seen.of("beat")[-1].t == pytest.approx(beats.times_s[-1], abs=1e-3)
    assert seen.of("stage")[-1].stage != "unknown"


def late(collected, after_s=0.3):
    """Stands in for a compiler that takes this long."""
    return asyncio.sleep(after_s)


@pytest.mark.parametrize("restarted", [False, True])
def test_signal_that_comes_while_compiling_gives_the_same_events(tmp_path, restarted, caplog):
    too_slow = "a", Ecg(30.0, 1.0, np.zeros(30, np.float32))
    silence = ("a", Idle(400.0)), ("a", Gap(90.0, 410.0, "lost"))
    script = (
        ("a", Origin(EVENING + 200)),
        ecg(0, 30),
        too_slow,
        ecg(60, 90),
        *silence,
        ecg(500, 600),
    )
    stored = []
    for folder, compiling in ((tmp_path / "late", late), (tmp_path / "ready", None)):
        if restarted:
            watch(Script(("a", Origin(EVENING)), ecg(0, 100)), record=folder)
        watch(Script(*script), record=folder, compiling=compiling)
        night = NightRecording(*folder.glob("*.night"))
        events = [e for e in decode_lines(b"".join(night.event_lines())) if e.type != "status"]
        assert events == [event for batch in analysis.events(night, name="a") for event in batch]
        stored.append(events)
    assert stored[0] == stored[1] and len(stored[0]) > 200


def test_signal_is_on_the_disk_before_the_compiler_has_finished(tmp_path):
    async def compiling(collected):
        async with asyncio.timeout(60):
            while [round(NightRecording(p).end_s) for p in tmp_path.glob("*.night")] != [60]:
                await asyncio.sleep(0.01)
        assert {event.type for event in collected.events} == {"status"}

    single = "a", Ecg(30.0, 130.0, ECG[3900:3901])  # is held, so its turn has no work
    script = Script(ecg(0, 30), None, single, None, ("a", Ecg(3901 / 130, 130.0, ECG[3901:7800])))
    assert len(watch(script, record=tmp_path, compiling=compiling).of("stage")) == 2


def test_a_restart_adds_all_events_that_a_stop_during_compiling_left_out(tmp_path):
    async def never(collected):
        while not collected.nights:
            await asyncio.sleep(0.01)
        await asyncio.sleep(0.1)
        raise RuntimeError("no kernels")

    parts = [ecg(t, t + 50) for t in range(0, 450, 50)]
    with pytest.raises(RuntimeError, match="no kernels"):
        watch(Script(("a", Origin(EVENING)), *parts), record=tmp_path, compiling=never)
    watch(Script(("a", Origin(EVENING + 500)), ecg(0, 30)), record=tmp_path)
    night = NightRecording(*tmp_path.glob("*.night"))
    stored = [e for e in decode_lines(b"".join(night.event_lines())) if e.type != "status"]
    assert stored == [event for batch in analysis.events(night, name="a") for event in batch]
    assert stored[0].t < 5


def test_a_backlog_that_outlasts_the_compiling_loses_nothing(monkeypatch):
    monkeypatch.setattr("somnobeat.stream.monitor.scheduler._TIME_SLICE_S", 0)  # one turn at a time
    compiled = asyncio.Event()

    class Backlog:
        async def run(self, sink):
            for minute in range(120):
                sink.put("a", Ecg(60.0 * minute, 130.0, ECG[: 60 * 130]))
                if minute == 100:
                    compiled.set()
                for _ in range(4):
                    await asyncio.sleep(0)

    seen = watch(Backlog(), compiling=lambda _: compiled.wait())
    assert not seen.of("gap") and len(seen.of("stage")) == 240


def test_too_much_signal_while_compiling_waits_in_the_ring_buffer(monkeypatch):
    monkeypatch.setattr("somnobeat.stream.monitor.running_night._MAX_WAITING_VALUES", 1000)
    seen = watch(
        Script(ecg(0, 20), None, *(ecg(t, t + 10) for t in range(20, 720, 10))), compiling=late
    )
    assert [gap.reason for gap in seen.of("gap")] == ["overrun"]


def test_a_bed_that_returns_while_it_is_closing_keeps_its_name_and_night(tmp_path):
    class Returning:
        async def run(self, sink):
            await Script(("a", Origin(EVENING)), ecg(0, 30)).run(sink)
            sink.retire("a")
            await Script(None, ("a", Origin(EVENING + 40)), ecg(0, 30)).run(sink)

    seen = watch(Returning(), record=tmp_path, compiling=late)
    assert len({(night.source, night.id) for night in seen.nights}) == 1
    assert [(gap.t, gap.duration_s) for gap in seen.of("gap")] == [(30, 10)]

import asyncio
import os
import sqlite3
import stat
from contextlib import asynccontextmanager, closing

import numpy as np
import pytest

from somnobeat.devices import Beats, Ecg, Gap, Idle, InputError, Origin, Status
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import events
from somnobeat.stream.events import Beat, decode_lines
from somnobeat.stream.outputs import recorder as recorder_module
from somnobeat.stream.outputs.recorder import Recorder
from somnobeat.stream.pipeline import analysis
from somnobeat.stream.pipeline.stamps import Stamper
from tests.devices.live import until
from tests.nights import NIGHT, ORIGIN_UNIX_S, exact, packets, record
from tools.night_size import measure


@pytest.fixture
def chunks():
    return list(packets(np.random.default_rng(0).integers(-500, 500, 73 * 200)))


@asynccontextmanager
async def started(folder, **settings):
    recorder = Recorder(folder, **settings)
    await recorder.start()
    try:
        yield recorder
    finally:
        await recorder.close()


def feed(recorder, chunks, night=NIGHT):
    for chunk in chunks:
        beat = Beat(source=night.source, seq=0, t=chunk.t_s, time=None, rr_ms=None, normal=True)
        recorder.signal(night, chunk)
        recorder.publish(night, [beat])


def stored(folder):
    return [list(NightRecording(path).chunks())[1:] for path in sorted(folder.glob("*.night"))]


def test_a_night_is_one_private_file_that_gives_the_same_events(tmp_path):
    chunks = list(open_simulation("sim://?hours=0.3&dropouts=10").chunks())
    path = record(tmp_path / "new", [Status("streaming"), Idle(0.0), *chunks], analyse=True)
    night = NightRecording(path)
    assert exact(night.chunks()) == exact([Origin(ORIGIN_UNIX_S), Idle(0.0), *chunks])
    assert list(path.parent.iterdir()) == [path]
    if os.name == "posix":
        assert [stat.S_IMODE(p.stat().st_mode) for p in (path, path.parent)] == [0o600, 0o700]
    again = NightRecording(path.rename(tmp_path / "bed.night"))
    published = decode_lines(b"".join(again.event_lines()))
    assert len(published) > 1000
    assert [event for batch in analysis.events(again) for event in batch] == published


@pytest.mark.parametrize("count", [0, 1])
def test_statuses_alone_make_no_file_but_are_kept_for_one(tmp_path, chunks, count):
    status = Stamper("bed", None).make(events.Status, 0, state="connecting", battery_pct=None)

    async def run():
        async with started(tmp_path, queue_bytes=1) as recorder:
            recorder.begin(NIGHT)
            recorder.publish(NIGHT, [status])
            await recorder.drain()
            assert not list(tmp_path.iterdir())
            feed(recorder, chunks[:count])

    asyncio.run(run())
    nights = [NightRecording(path) for path in tmp_path.iterdir()]
    assert [decode_lines(next(night.event_lines()))[0] for night in nights] == [status] * count


def test_a_source_may_reuse_its_buffer(tmp_path):
    def reusing():
        buffer = np.empty(100, np.float32)
        for second in range(3):
            buffer[:] = second
            yield Ecg(second, 100, buffer)

    record(tmp_path, reusing())
    assert [chunk.samples[0] for chunk in stored(tmp_path)[0]] == [0, 1, 2]


def test_a_fast_replay_loses_nothing_through_a_small_queue(tmp_path, chunks):
    async def run():
        async with started(tmp_path, queue_bytes=10_000) as recorder:
            recorder.begin(night := NIGHT._replace(live=False))
            for chunk in chunks:
                feed(recorder, [chunk], night)
                await recorder.drain()
                assert recorder._size_bytes <= 10_000

    asyncio.run(run())
    assert exact(stored(tmp_path)[0]) == exact(chunks)


def test_a_ward_is_saved_unasked_and_its_queue_grows_with_it(tmp_path, chunks, monkeypatch):
    monkeypatch.setattr(recorder_module, "_FEW_NIGHTS", 1)
    nights = [NIGHT._replace(source=f"bed{number}", id=str(number)) for number in range(10)]

    async def run():
        async with started(tmp_path, queue_bytes=10_000) as recorder:
            for night in nights:
                recorder.begin(night)
            for night in nights:
                feed(recorder, chunks[:3], night)
            await until(lambda: [len(night) for night in stored(tmp_path)] == [3] * 10)
            assert recorder.problem is None

    asyncio.run(run())


@pytest.mark.parametrize("samples", [13, 73, 130, 170])
def test_a_ward_commits_before_a_packets_first_sample_is_two_seconds_old(samples):
    packet = Ecg(5.0, 130, np.zeros(samples, np.float32))
    assert samples / 130 + recorder_module._longest_wait_s(packet) + recorder_module._ROUND_S < 1.9


@pytest.mark.parametrize("source", ["../../up", "a/b", "*", "..", "-rf", "ü" * 300, "x'; DROP--"])
def test_any_name_stays_inside_the_folder_and_is_found_again(tmp_path, chunks, source):
    async def run():
        async with started(tmp_path) as recorder:
            return (await recorder.nights_around([ORIGIN_UNIX_S]))[0]

    path = record(tmp_path, chunks[:1], night=NIGHT._replace(source=source))
    assert asyncio.run(run()).path == path


def test_only_nights_of_those_days_are_found_and_a_claimed_one_goes_on(tmp_path, chunks):
    for later_s, changes in enumerate(
        [{"id": "early"}, {"id": "late"}, {"live": False}, {"id": "other", "source": "bed!"}]
    ):
        night = NIGHT._replace(origin_unix_s=ORIGIN_UNIX_S + later_s, **changes)
        record(tmp_path, chunks[:5], night=night)

    async def run():
        async with started(tmp_path) as recorder:
            assert await recorder.nights_around([ORIGIN_UNIX_S + 3 * 86400]) == []
            assert await recorder.claim("late") is None
            assert len(await recorder.nights_around([ORIGIN_UNIX_S])) == 4
            assert (await recorder.claim("late")).id == "late"
            recorder.begin(night := NIGHT._replace(id="late"))
            feed(recorder, chunks[5:9], night)
            recorder.end(night)
            # A bed that comes straight back finds everything that it sent.
            assert exact((await recorder.claim("late")).chunks())[1:] == exact(chunks[:9])

    asyncio.run(run())
    assert [len(night) for night in stored(tmp_path)] == [5, 9, 5, 5]
    assert len(list(tmp_path.iterdir())) == 4


def test_two_monitors_never_share_a_file(tmp_path, chunks, caplog):
    async def run():
        async with started(tmp_path) as first, started(tmp_path) as second:
            first.begin(NIGHT)
            feed(first, chunks[:3])
            await until(lambda: any(stored(tmp_path)))
            assert len(await second.nights_around([])) == 1
            assert await second.claim(NIGHT.id) is None
            second.begin(NIGHT)
            feed(second, chunks[:7])

    asyncio.run(run())
    assert [len(night) for night in stored(tmp_path)] == [3, 7]
    assert "another monitor" in caplog.text


def test_a_damaged_night_is_left_alone(tmp_path, chunks, caplog):
    async def run():
        async with started(tmp_path) as recorder:
            assert await recorder.nights_around([ORIGIN_UNIX_S]) == []

    path = record(tmp_path, chunks[:1])
    path.write_bytes(b"rubbish" * 100)
    asyncio.run(run())
    record(tmp_path, chunks[:1])
    assert path.read_bytes() == b"rubbish" * 100
    assert path.name in caplog.text


@pytest.mark.parametrize("queue_bytes", [20_000, 1_000_000])
def test_a_failing_file_loses_only_what_the_queue_cannot_hold(
    tmp_path, chunks, caplog, queue_bytes
):
    async def run():
        async with started(tmp_path, queue_bytes=queue_bytes) as recorder:
            recorder.begin(NIGHT)
            feed(recorder, chunks[:5])
            await until(lambda: [len(night) for night in stored(tmp_path)] == [5])
            with closing(sqlite3.connect(next(tmp_path.glob("*.night")), timeout=30)) as other:
                other.execute("BEGIN IMMEDIATE")
                feed(recorder, chunks[5:190])
                await until(lambda: "locked" in (recorder.problem or ""))
            await until(lambda: recorder.problem is None)
            feed(recorder, chunks[190:])

    asyncio.run(run())
    [night] = stored(tmp_path)
    assert "NOT RECORDING" in caplog.text
    if queue_bytes == 1_000_000:
        assert exact(night) == exact(chunks)
    else:
        kept = len(night) - 11
        gap = Gap(chunks[kept].t_s, chunks[190].t_s - chunks[kept].t_s, "not_recorded")
        assert exact(night) == exact([*chunks[:kept], gap, *chunks[190:]])
        assert kept > 15


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot delete an open file")
def test_a_file_deleted_in_the_night_is_replaced(tmp_path, caplog):
    async def run():
        async with started(tmp_path) as recorder:
            recorder.begin(NIGHT)
            recorder.signal(NIGHT, Beats(np.array([1.0])))
            recorder.publish(NIGHT, [])
            await until(lambda: any(stored(tmp_path)))
            next(tmp_path.glob("*.night")).unlink()
            recorder.signal(NIGHT, Beats(np.array([2.0])))

    asyncio.run(run())
    assert exact(stored(tmp_path)[0]) == exact([Gap(0, 2, "not_recorded"), Beats(np.array([2.0]))])
    assert "vanished" in caplog.text


def test_a_folder_that_cannot_be_used_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot record to"):
        asyncio.run(Recorder(tmp_path / "file").start())


@pytest.mark.parametrize(("rounded", "night_bytes"), [(True, 8e6), (False, 15e6)])
def test_an_hour_in_small_packets_takes_an_eighth_of_what_a_night_may(rounded, night_bytes):
    size_bytes = measure(1, noise_mv=0.05, rounded=rounded, packets_per_commit=25)
    assert size_bytes < night_bytes / 8 + 100_000  # the room for small blocks does not grow

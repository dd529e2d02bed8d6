import asyncio
import contextlib
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest

from somnobeat.devices import Acceleration, Beats, InputError
from somnobeat.devices.live import (
    AccelerationSamples,
    Device,
    Intervals,
    Pulse,
    Samples,
    supervisor,
    timeline,
)
from somnobeat.devices.live.drops import dropped_messages
from somnobeat.stream import Pipeline
from tests.devices import live

PAGE = Path(__file__).parents[2] / "docs" / "plugins.md"


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(supervisor, "TICK_S", 0.02)
    monkeypatch.setattr(timeline, "SETTLE_S", 0.02)


def test_the_documented_plug_in_outlasts_a_dropped_link(tmp_path, monkeypatch):
    code, toml = (
        re.search(rf"```{kind}\n(.*?)```", PAGE.read_text(), re.S)[1] for kind in ("python", "toml")
    )
    (tmp_path / "sleep_mat.py").write_text(code)
    info = tmp_path / "mat-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: mat\nVersion: 1\n")
    (info / "entry_points.txt").write_text(re.sub(r'project\.entry-points\.|"', "", toml))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sleep_mat", raising=False)
    links = []

    async def serve(reader, writer):
        """Each sample's value is its number. The first link ends after five packets."""
        links.append(asyncio.current_task())
        first = int((time.monotonic() - started_s) * 10) + 1
        with contextlib.closing(writer):
            for number in range(first, first + 5):
                await asyncio.sleep(started_s + (number + 1) / 10 - time.monotonic())
                uv = list(range(25 * number, 25 * number + 25))
                writer.write(json.dumps({"t": number / 10, "uv": uv}).encode() + b"\n")
            if len(links) > 1:
                await reader.read()

    async def main():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            port = server.sockets[0].getsockname()[1]
            async with live.running(f"mat://127.0.0.1:{port}?name=ann") as sink:
                await live.until(lambda: len(sink["ann"].samples) == 250)
            await asyncio.gather(*links)
        return sink["ann"]

    started_s = time.monotonic()
    try:
        night = asyncio.run(main())
    finally:
        sys.modules.pop("sleep_mat", None)
    assert night.states == ["connecting", "streaming", "disconnected", "streaming"]
    assert [gap.reason for gap in night.gaps] == ["disconnected"]
    assert np.ptp(night.sample_times_s - night.samples / 250) < 0.5


class Scripted(Device):
    """Yields its script on each connection, and then falls silent."""

    def __init__(self, *script):
        super().__init__("bed://")
        self.script, self.closed = script, 0

    async def packets(self):
        try:
            for packet in self.script:
                yield packet
            await asyncio.Event().wait()
        finally:
            self.closed += 1


def run(device, done):
    async def main():
        sink = live.Collector()
        task = asyncio.create_task(device.run(sink))
        await live.until(lambda: task.done() or done(sink["bed"]))
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
        return sink["bed"]

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("packet", "words"),
    [
        (None, "NoneType is not Samples"),
        (Beats(np.ones(1)), "Beats is not Samples"),
        (Samples([], 250), "one or more"),
        (Samples([[1, 2]], 250), "flat list"),
        (Samples([np.inf], 250), "within"),
        (Samples(["high"], 250), "high"),
        (Samples([1], 0), "fs_hz"),
        (Samples([1], None, stamp_s=1), "fs_hz"),
        (Samples([1], 250, stamp_s=np.nan), "stamp_s"),
        (Samples([1], 250, uv_per_unit=0), "uv_per_unit"),
        (Samples([1], 250, skipped=-1), "skipped"),
        (Intervals([]), "one or more"),
        (Intervals([800]), "0.1 to 10 seconds"),
        (Pulse("60"), "bpm"),
        (AccelerationSamples([1, 2, 3], 25), "rows of x, y and z"),
        (AccelerationSamples([[np.inf, 2, 3]], 25), "within"),
        (AccelerationSamples([[1, 2, 3]], 0), "rate"),
        (AccelerationSamples([[1, 2, 3]], 25, stamp_s=-1), "stamp_s"),
        (AccelerationSamples([[1, 2, 3]], 25, upside_down="yes"), "upside_down"),
    ],
)
def test_a_bad_packet_is_explained_and_costs_only_itself(packet, words, caplog):
    before = dropped_messages["malformed"]
    night = run(Scripted(packet, Intervals([1, 0.5])), lambda night: len(night.beats_s))
    assert np.diff(night.beats_s) == pytest.approx([1, 0.5])
    assert dropped_messages["malformed"] == before + 1 and words in caplog.text


def test_a_silent_connection_is_closed_and_made_again(caplog):
    device = Scripted(Pulse(60))
    device.silence_s = 0.05
    night = run(device, lambda night: len(night.bpm) == 2)
    assert device.closed == 2 and "No data have come" in caplog.text
    assert [gap.reason for gap in night.gaps] == ["disconnected"]


def test_acceleration_reaches_motion_events():
    seconds = range(live.PLAYED_S)
    rows = (AccelerationSamples([live.posture_mg(t)] * 25, 25, stamp_s=t) for t in seconds)
    ecg = (Samples(np.zeros(250), 250, stamp_s=t) for t in seconds)
    device = Scripted(*(packet for pair in zip(ecg, rows, strict=True) for packet in pair))
    night = run(device, lambda night: len(night.of(Acceleration)) == live.PLAYED_S)
    pipeline = Pipeline()
    events = [event for chunk in night.chunks for event in pipeline.push(chunk)]
    live.assert_postures_match(msgspec.to_builtins(events))


def test_acceleration_does_not_hide_that_the_heart_signal_has_stalled():
    class Stalling(Scripted):
        silence_s = 0.1

        async def packets(self):
            yield Pulse(60)
            while True:
                await asyncio.sleep(0.01)
                yield AccelerationSamples([[0, 0, 1000]], 100)

    night = run(Stalling(), lambda night: len(night.bpm) == 2)
    assert night.of(Acceleration) and [gap.reason for gap in night.gaps] == ["disconnected"]


def test_packets_must_be_an_async_generator():
    class Blocking(Device):
        def packets(self):
            yield Pulse(60)

    with pytest.raises(InputError, match="async def"):
        run(Blocking("bed://"), lambda _: False)


def test_the_public_names_load_no_transport():
    program = (
        "import sys, somnobeat.devices.live;print({'bleak', 'paho', 'serial'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"

"""Through pyserial and pseudo-terminals."""

import asyncio
import contextlib
import errno
import subprocess
import time

import numpy as np
import pytest
import serial

from somnobeat.devices import InputError
from somnobeat.devices.live import supervisor, timeline
from somnobeat.devices.live.drops import dropped_bytes
from somnobeat.devices.live.packets import LeadOff
from somnobeat.devices.registry import open_source
from somnobeat.devices.serial import lines, port, source
from tests.devices import live
from tests.devices.serial import boards
from tests.devices.serial.boards import Board
from tests.support import ROOT, program


@contextlib.asynccontextmanager
async def alongside(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


def test_every_board_gives_a_subscriber_the_beats_of_the_file(data, tmp_path):
    kinds = {  # options, rate, encoder, counts per microvolt, centre, start and stop commands
        "lines": ("fs=200", 200, boards.lines_frame, 0.3, 512, b"", b""),
        "sketch": ("fs=250", 250, boards.counted_lines_frame, 1.2, 2048, b"", b""),
        "olimex": ("protocol=olimex&invert=1", 250, boards.olimex_frame, -0.3, 512, b"", b""),
        "cyton": ("protocol=cyton", 250, boards.cyton_frame, 44.7, 900_000, b"svb", b"s"),
        "bitalino": (
            "protocol=bitalino",
            1000,
            boards.bitalino_frame,
            0.34,
            512,
            b"\xff\xc3\t",
            b"\0",
        ),
    }

    async def main():
        with contextlib.ExitStack() as stack:
            plugged = {name: stack.enter_context(Board(tmp_path / name)) for name in kinds}
            urls = [f"serial://{tmp_path / name}?{kind[0]}" for name, kind in kinds.items()]
            streams = {
                name: boards.encode(frame, live.real_ecg_uv(data, fs_hz) * gain + centre)
                for name, (_, fs_hz, frame, gain, centre, *_) in kinds.items()
            }
            async with live.Monitor(*urls) as monitor:
                await monitor.listening_to(*kinds)
                await live.until(lambda: all(plugged[n].heard == k[5] for n, k in kinds.items()))
                await asyncio.gather(*(plugged[name].send(streams[name]) for name in kinds))
                await monitor.played(*kinds)
                await monitor.stop()
            for name, (*_, start, stop) in kinds.items():
                live.assert_beats_match(data, monitor.events[name])
                assert plugged[name].heard == start + stop

    asyncio.run(main())


def test_fifty_unpluggings_leak_nothing_and_give_true_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "MIN_RETRY_S", 0.01)
    monkeypatch.setattr(timeline, "SETTLE_S", 0.02)

    async def main():
        outages_s, used = [], []
        with Board(tmp_path / "tty") as board, live.no_garbage_collection():
            async with live.running(f"serial://{board.path}?protocol=olimex&name=a") as sink:
                for drop in range(51):
                    before = len(sink["a"].samples)
                    async with alongside(board.stream(boards.olimex_frame, 250)):
                        await live.until(lambda: sink["a"].states[-1:] == ["streaming"])
                        if drop:
                            outages_s[-1] += time.monotonic()
                        await live.until(lambda: len(sink["a"].samples) > before)  # noqa: B023
                    used.append(live.resources())
                    if drop == 50:
                        break
                    board.unplug()
                    outages_s.append(-time.monotonic())
                    await live.until(lambda: sink["a"].states[-1] == "disconnected")
                    await asyncio.sleep(2 if drop == 25 else 0.02)
                    board.plug()
        live.assert_no_growth(used)
        assert len(asyncio.all_tasks()) == 1
        gaps = [gap for gap in sink["a"].gaps if gap.reason == "disconnected"]
        assert [gap.duration_s for gap in gaps] == pytest.approx(outages_s, abs=1)

    asyncio.run(main())


def test_the_watchdog_restarts_a_board_that_has_fallen_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "SILENCE_S", 0.3)

    async def main():
        with Board(tmp_path / "tty") as board:
            async with live.running(f"serial://{board.path}?protocol=cyton") as sink:
                await live.until(lambda: board.heard == b"svb")
                await board.send(boards.encode(boards.cyton_frame, range(200)))
                await live.until(lambda: board.heard == b"svbssvb")
        assert sink["tty"].states == ["connecting", "streaming", "disconnected"]
        assert len(sink["tty"].samples) == 199

    asyncio.run(main())


def test_a_cyton_that_is_switched_off_is_waited_for(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(timeline, "SETTLE_S", 0.02)

    async def main():
        with Board(tmp_path / "tty") as board:
            board.switched_on = False
            async with live.running(f"serial://{board.path}?protocol=cyton") as sink:
                await live.until(lambda: "set the board's switch to PC" in caplog.text)
                board.switched_on = True
                await live.until(lambda: board.heard.endswith(b"svb"))
                async with alongside(board.stream(boards.cyton_frame, 250)):
                    await live.until(lambda: len(sink["tty"].samples))

    asyncio.run(main())
    assert "baud" not in caplog.text


@pytest.mark.parametrize("real", [False, True])
def test_an_olimex_that_starts_flat_with_a_stuck_counter_keeps_its_rate(request, real):
    if real:
        stream = (request.getfixturevalue("data") / "faults/olimex_flat_start.bin").read_bytes()
    else:
        stream = boards.olimex_frame(0, 512) * 376 + boards.encode(
            boards.olimex_frame, [9] * 900, 1
        )
    sink = live.Collector()
    link = open_source("serial://tty?protocol=olimex&fs=125").link(sink, 0.0)
    for at in range(0, len(stream), 5 * 17):
        link.receive("read", stream[at : at + 5 * 17], (at / 17 + 5) / 125)
    assert len(sink["tty"].samples) == len(stream) // 17 - 1 and not sink["tty"].gaps


def test_an_untimed_sketch_has_its_rate_measured_and_its_lead_off_reported(tmp_path):
    async def main():
        with Board(tmp_path / "tty") as board:
            async with live.running(f"serial://{board.path}") as sink:
                async with alongside(board.stream(boards.lines_frame, 192)):
                    await live.until(lambda: len(sink["tty"].samples))
                await board.send(b"\n!\r\n" * 5)
                await live.until(lambda: sink["tty"].states[-1] == "lead_off")
        assert sink["tty"].chunks[-2].fs_hz == pytest.approx(192, rel=0.03)

    asyncio.run(main())


def refusal(url):
    async def main():
        with pytest.raises(InputError) as caught:
            await asyncio.wait_for(open_source(url).run(live.Collector()), 60)
        return str(caught.value)

    return main()


def test_a_wrong_baud_rate_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "FIRST_DATA_S", 0.3)
    random, before = np.random.default_rng(0), dropped_bytes["serial"]

    async def main():
        with Board(tmp_path / "tty") as board:
            async with alongside(board.stream(lambda *_: random.bytes(5), 2000)):
                assert "set baud=" in await refusal(f"serial://{board.path}")

    asyncio.run(main())
    assert dropped_bytes["serial"] > before


def test_mistakes_about_the_port_say_what_to_do(tmp_path, monkeypatch):
    async def main():
        assert "somnobeat scan" in await refusal(f"serial://{tmp_path}/absent")
        (tmp_path / "file").touch()
        assert "as a serial port" in await refusal(f"serial://{tmp_path}/file")
        with Board(tmp_path / "tty") as board:
            assert "no Daisy" in await refusal(f"serial://{board.path}?protocol=cyton&channel=9")
            with serial.Serial(str(board.path), exclusive=True):
                assert "in use" in await refusal(f"serial://{board.path}")

        def denied(_):  # Root is never refused, so the system cannot be left to do it.
            raise serial.SerialException(errno.EACCES, "could not open port")

        monkeypatch.setattr(serial.Serial, "open", denied)
        assert "dialout" in await refusal(f"serial://{tmp_path}/tty")

    asyncio.run(main())


def test_a_port_is_followed_by_its_id(tmp_path, monkeypatch):
    (tmp_path / "usb-Arduino").symlink_to(tmp_path / "ttyUSB0")
    monkeypatch.setattr(port, "_STABLE_NAMES", tmp_path)
    assert port.stable_name(str(tmp_path / "ttyUSB0")) == str(tmp_path / "usb-Arduino")
    assert port.stable_name("COM3") == "COM3"


ARDUINO = """
#include <cstdint>
#include <cstdio>
enum { INPUT, HIGH, A0 };
static uint32_t now_us = 4294000000u;  // wraps within the first second
static uint64_t elapsed_us = 0;
uint32_t micros() { elapsed_us += 50; return now_us += 50; }
void pinMode(int, int) {}
int digitalRead(int) { return elapsed_us > 2900000 ? HIGH : 0; }
int analogRead(int) { return (elapsed_us + 2000) / 4000; }
struct {
  void begin(long) {}
  void print(int value) { printf("%d", value); }
  void print(char value) { putchar(value); }
  template <class T> void println(T value) { print(value); printf("\\r\\n"); }
} Serial;
#include "SKETCH"
int main() {
  for (setup(); elapsed_us < 3000000; loop())
    if (elapsed_us == 1001000) { elapsed_us += 40000; now_us += 40000; }  // a stall
}
"""


def test_the_example_sketch_keeps_time_and_shows_what_it_missed(tmp_path):
    sketch = ROOT / "tools" / "firmware" / "ad8232" / "ad8232.ino"
    (tmp_path / "main.cpp").write_text(ARDUINO.replace("SKETCH", str(sketch)))
    subprocess.run([program("g++"), "-o", tmp_path / "sketch", tmp_path / "main.cpp"], check=True)
    output = subprocess.run([tmp_path / "sketch"], capture_output=True, check=True).stdout
    before, after, lead_off = lines.Decoder(1, 250).feed(output)
    assert set(np.diff(before.values)) == set(np.diff(after.values)) == {1}
    assert after.skipped == after.values[0] - before.values[-1] - 1 == 9
    assert lead_off == LeadOff()

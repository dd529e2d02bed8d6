"""Many beds, from mosquitto through one monitor to a ZeroMQ subscriber, in real time."""

import json
import multiprocessing
import socket
import tempfile
import time
from contextlib import suppress
from enum import StrEnum
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import psutil
import typer
import zmq
from numpy.typing import NDArray

from somnobeat.devices import Ecg
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Pipeline
from somnobeat.stream.events import decode

from .processes import broker, free_port, monitor, off_measured_core

FS_HZ, PACKET_SAMPLES = 130, 73
PACKET_S = PACKET_SAMPLES / FS_HZ
_EPOCH_PACKETS = 53
_BACKLOG_MESSAGES = 11  # of an epoch each: over five minutes, so that every window is full
_BACKLOG_S_PER_BED = 0.04
_SETTLING_ROUNDS = 10  # not timed: the end of the backlog is still being worked off


class Plan(NamedTuple):
    packets: NDArray[np.int64]
    first: NDArray[np.int64]
    """Each bed's first packet to go out in real time."""
    phase_s: NDArray[np.float64]
    n_rounds: int


class Timing(StrEnum):
    spread = "spread"
    """Packets and epochs are spread evenly, as with unrelated devices."""
    epochs = "epochs"
    """All epochs end in the same round of packets."""
    lockstep = "lockstep"
    """All packets leave at the same instant, too."""


def _plan(n_beds: int, seconds: float, timing: Timing) -> Plan:
    index = np.arange(n_beds)
    spread = index / n_beds * (timing != Timing.lockstep)
    first = _BACKLOG_MESSAGES * _EPOCH_PACKETS + index % _EPOCH_PACKETS * (timing == Timing.spread)
    n_rounds = round(seconds / PACKET_S)
    n_packets = int(first.max()) + n_rounds
    url = f"sim://?motion=off&fs={FS_HZ}&noise=0.02&hours={(n_packets + 1) * PACKET_S / 3600}"
    samples = np.concatenate(
        [c.samples for c in open_simulation(url).chunks() if isinstance(c, Ecg)]
    )
    packets = samples[: n_packets * PACKET_SAMPLES].astype(np.int64).reshape(n_packets, -1)
    return Plan(packets, first, spread * PACKET_S, n_rounds)


def _causes(plan: Plan) -> dict[tuple[str, int], int]:
    """The packet that completes each event, found without the transport."""
    pipeline = Pipeline()
    return {
        (event.type, event.seq): index
        for index, packet in enumerate(plan.packets)
        for event in pipeline.push_ecg(packet, FS_HZ)
    }


def _send(plan: Plan, port: int, parent: Connection) -> None:
    from paho.mqtt.client import Client
    from paho.mqtt.enums import CallbackAPIVersion

    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port, keepalive=3600)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
    client.loop()
    texts = [json.dumps(packet.tolist())[1:-1] for packet in plan.packets]
    n_beds = len(plan.first)
    backlog_s = 2 + n_beds * _BACKLOG_S_PER_BED
    start_s = time.monotonic() + backlog_s + 1
    origins_s = (time.time() + backlog_s + 1 + plan.phase_s - (plan.first + 1) * PACKET_S).tolist()

    def publish(bed: int, start: int, stop: int, due_s: float) -> float:
        if (early_s := due_s - time.monotonic()) > 0:
            time.sleep(early_s)
        t_s, samples = origins_s[bed] + start * PACKET_S, ",".join(texts[start:stop])
        sent_s = time.monotonic()
        client.publish(f"beds/{bed}", f'{{"fs":{FS_HZ},"t":{t_s:.6f},"ecg_uv":[{samples}]}}')
        while client.want_write():
            client.loop()
        return sent_s

    for message in range(_BACKLOG_MESSAGES):
        for bed, first in enumerate(plan.first.tolist()):
            start, stop = (first * n // _BACKLOG_MESSAGES for n in (message, message + 1))
            share = (message + bed / n_beds) / _BACKLOG_MESSAGES
            publish(bed, start, stop, start_s - 1 - backlog_s * (1 - share))
    parent.send(start_s)
    sent_s = np.empty((n_beds, plan.n_rounds))
    beds = list(enumerate(zip(plan.first.tolist(), plan.phase_s.tolist(), strict=True)))
    for turn in range(plan.n_rounds):
        for bed, (first, phase_s) in beds:
            due_s = start_s + phase_s + turn * PACKET_S
            sent_s[bed, turn] = publish(bed, first + turn, first + turn + 1, due_s)
    parent.send(sent_s)


def _unsaved_s(folder: Path, plan: Plan, sent_s: NDArray[np.float64], killed_s: float) -> float:
    """The most signal that any bed had sent before the kill, and that is not in its file."""
    sent = plan.first + (sent_s < killed_s).sum(axis=1)
    saved_s = np.zeros(len(sent))
    for night in map(NightRecording, folder.glob("*.night")):
        samples = sum(len(chunk.samples) for chunk in night.chunks() if isinstance(chunk, Ecg))
        saved_s[_bed(night.source)] += samples / FS_HZ
    return float((sent * PACKET_S - saved_s).max())


def _bed(source: str) -> int:
    return int(source.rpartition("_")[2])


def _measure(n_beds: int, seconds: float, timing: Timing, folder: Path | None) -> str:
    plan = _plan(n_beds, seconds, timing)
    causes, pub = _causes(plan), f"tcp://127.0.0.1:{free_port()}"
    options = ["--pub", pub, *(["--record", str(folder)] if folder else [])]
    received: list[tuple[float, bytes]] = []
    with (
        broker() as port,
        monitor(f"mqtt://127.0.0.1:{port}/beds/+?max_beds={n_beds}", *options) as process,
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
    ):
        subscriber.rcvhwm = 0
        subscriber.connect(pub)
        time.sleep(1)
        pipe, child = multiprocessing.Pipe()
        sender = multiprocessing.get_context("spawn").Process(
            target=_send, args=(plan, port, child)
        )
        sender.start()
        usage, start_s = psutil.Process(process.pid), pipe.recv()
        time.sleep(max(0.0, start_s - 0.5 - time.monotonic()))
        subscriber.subscribe("")  # Not sooner, or it would start out behind the backlog's events.

        def listen(until_s: float) -> None:
            while time.monotonic() < until_s:
                if subscriber.poll(20):
                    with suppress(zmq.Again):
                        for _ in range(1000):
                            subscriber.recv(zmq.NOBLOCK)
                            received.append((time.monotonic(), subscriber.recv()))

        listen(start_s + _SETTLING_ROUNDS * PACKET_S)
        usage.cpu_percent()
        listen(start_s + seconds - PACKET_S)
        cpu_pct, rss_mb = usage.cpu_percent(), usage.memory_info().rss / 1e6
        if folder:
            process.kill()
        killed_s = time.monotonic()
        listen(start_s + seconds + 2)
        sent_s = pipe.recv()
        sender.join()

    # A monitor that was killed owes no events for its last second.
    n_rounds = int((sent_s.max(axis=0) < killed_s - 1).sum()) if folder else plan.n_rounds
    delays_ms, n_received = [], 0
    for at_s, payload in received:
        event = decode(payload)
        bed = _bed(event.source)
        turn = causes.get((event.type, event.seq), -1) - plan.first[bed]
        n_received += 0 <= turn < n_rounds
        if _SETTLING_ROUNDS <= turn < n_rounds:
            delays_ms.append(1000 * (at_s - sent_s[bed, turn]))
    turns = np.array(list(causes.values()))
    due = sum(int(((turns >= first) & (turns < first + n_rounds)).sum()) for first in plan.first)
    median_ms, p99_ms = np.percentile(delays_ms or [np.nan], [50, 99])
    return (
        f"| {n_beds} | {cpu_pct:.0f} % | {rss_mb:.0f} MB | {median_ms:.1f} ms | {p99_ms:.1f} ms "
        f"| {due - n_received} of {due} |"
        + (f" {_unsaved_s(folder, plan, sent_s, killed_s):.2f} s |" if folder else "")
    )


def beds(
    counts: Annotated[list[int], typer.Argument(metavar="N...")],
    seconds: float = 60.0,
    timing: Timing = Timing.spread,
    record: Annotated[
        bool, typer.Option(help="Record to a temporary folder, and end by killing the monitor.")
    ] = False,
) -> None:
    """Cost and latency for each number of beds. Latency runs from `publish` to the subscriber."""
    off_measured_core()
    columns = ["Beds", "Core", "Memory", "Median", "99th percentile", "Events not in by the end"]
    columns += ["Most signal lost by the kill"] * record
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for n_beds in counts:
        # Not in the system's temporary folder, which may be in memory.
        with tempfile.TemporaryDirectory(prefix="benchmark-", dir=".") as folder:
            print(_measure(n_beds, seconds, timing, Path(folder) if record else None), flush=True)

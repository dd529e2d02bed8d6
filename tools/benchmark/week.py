"""Simulated days through one monitor that records and serves its page: memory, and drift.

The signal comes over MQTT as one long dated backlog, so the monitor starts a new night at each
noon of the sender's clock.
"""

import asyncio
import itertools
import json
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import aiohttp
import aiomqtt
import numpy as np
import psutil
import zmq
import zmq.asyncio

from somnobeat.devices import Ecg, Gap
from somnobeat.devices.night.reader import NightRecording
from somnobeat.devices.simulator import open_simulation
from somnobeat.stream import Hrv, Pipeline
from somnobeat.stream.events import decode, decode_lines

from .processes import broker, free_port, monitor, off_measured_core

_FS_HZ, _MESSAGE_S = 130, 60
_AHEAD_S = 420  # of the monitor's events, which its ring buffer can hold
_PATIENCE_S = 30
_BED = "bed"
_INDICES = ("hr_bpm", "rmssd_ms", "sdnn_ms", "vlf_n", "lf_n", "hf_n", "hf_pole_hz", "apen")


def _messages() -> list[str]:
    """Eight hours of samples, to be sent over and over."""
    chunks = open_simulation(f"sim://?motion=off&hours=8&fs={_FS_HZ}&noise=0.02").chunks()
    samples = np.concatenate([c.samples for c in chunks if isinstance(c, Ecg)]).astype(int)
    return [json.dumps(row.tolist()) for row in samples.reshape(-1, _FS_HZ * _MESSAGE_S)]


async def _watch(url: str, seen: Counter[str]) -> None:
    """Stands in for a browser, which connects again when it is dropped."""
    async with aiohttp.ClientSession() as session:
        while True:
            async with session.ws_connect(url, max_msg_size=0) as socket:
                async for frame in socket:
                    seen["bytes"] += len(frame.data)


async def _play(days: int, port: int, pub: str, page: str, usage: psutil.Process) -> None:
    noon = datetime.now().replace(hour=12, minute=0, second=0, microsecond=0)
    start_unix_s = (noon - timedelta(days=days + 1)).timestamp()
    seen: Counter[str] = Counter()
    paths = (f"night?bed={_BED}", f"alarm?bed={_BED}", "beds")
    viewers = [asyncio.create_task(_watch(f"ws://{page}/{path}", seen)) for path in paths]
    messages, reached_s, rss_mb = itertools.cycle(_messages()), 0.0, []
    print("| Day | Mean memory | Most |\n|---|---|---|")
    with zmq.asyncio.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.connect(pub)
        subscriber.subscribe("stage/")
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await asyncio.sleep(1)
            for at_s in range(0, days * 86400, _MESSAGE_S):
                stamp = f'"fs":{_FS_HZ},"t":{start_unix_s + at_s}'
                await client.publish(_BED, f'{{{stamp},"ecg_uv":{next(messages)}}}')
                while at_s + _MESSAGE_S - reached_s >= _AHEAD_S:
                    async with asyncio.timeout(_PATIENCE_S):
                        date = decode((await subscriber.recv_multipart())[1]).time
                    reached_s = datetime.fromisoformat(date or "").timestamp() - start_unix_s
                if at_s % 600 == 0:
                    rss_mb.append(usage.memory_info().rss / 1e6)
                if (at_s + _MESSAGE_S) % 86400 == 0:
                    day, mean_mb = at_s // 86400 + 1, np.mean(rss_mb)
                    print(f"| {day} | {mean_mb:.1f} MB | {max(rss_mb):.1f} MB |", flush=True)
                    rss_mb.clear()
    for viewer in viewers:
        if not viewer.cancel():
            viewer.result()
    print(f"processor time: {sum(usage.cpu_times()[:2]):.0f} s; open files: {usage.num_fds()}")
    print(f"sent to the page: {seen['bytes'] / 1e6:.0f} MB")


def _print_drift(night: NightRecording) -> None:
    """The night's last hour, against a pipeline that was started an hour before that."""
    stored = (event for lines in night.event_lines() for event in decode_lines(lines))
    aged = {e.t: e for e in stored if isinstance(e, Hrv) and e.t > night.end_s - 3600}
    pipeline, differences, gaps = Pipeline(), [], 0
    for chunk in night.chunks():
        gaps += isinstance(chunk, Gap)
        if isinstance(chunk, Ecg) and chunk.t_s > night.end_s - 7200:
            for fresh in pipeline.push(chunk):
                if isinstance(fresh, Hrv) and (old := aged.get(fresh.t)):
                    pairs = np.array(
                        [[getattr(e, i) for i in _INDICES] for e in (old, fresh)], float
                    )
                    differences.append(np.abs(np.diff(np.nan_to_num(pairs), axis=0))[0])
    print(f"the last night has {gaps} gaps")
    print(f"largest difference from a fresh pipeline, over {len(differences)} steps:")
    for index, difference in zip(_INDICES, np.max(differences, axis=0), strict=True):
        print(f"  {index} {difference:.4g}")


def week(days: int = 7) -> None:
    """Memory day by day, with recording, the live page and a new night each day."""
    off_measured_core()
    pub, page = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
    with tempfile.TemporaryDirectory(prefix="benchmark-", dir=".") as folder, broker() as port:
        url = f"mqtt://127.0.0.1:{port}/{_BED}"
        with monitor(url, "--pub", pub, "--record", folder, "--web-listen", page) as process:
            asyncio.run(_play(days, port, pub, page, psutil.Process(process.pid)))
            process.terminate()
            process.wait()
        nights = [NightRecording(path) for path in sorted(Path(folder).glob("*.night"))]
        print(f"recorded: {len(nights)} nights, {sum(n.end_s for n in nights) / 3600:.1f} h")
        _print_drift(nights[-1])

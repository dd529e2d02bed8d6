"""What the tests of live sources share: a strict sink, real ECG, and a running monitor."""

import asyncio
import contextlib
import functools
import gc
import itertools
import json
import signal
import subprocess
import tempfile
import time
from collections import defaultdict

import numpy as np
import psutil
import zmq

from somnobeat.devices import Acceleration, Beats, Ecg, Gap, HeartRate, Idle, Origin, Status, probe
from somnobeat.devices.files import open_recording
from somnobeat.devices.registry import open_source
from somnobeat.stream import Pipeline
from tests.support import SOMNOBEAT, free_port

PLAYED_S = 60


class Night:
    """One bed's chunks. Breaches of the contract are kept, as sources swallow exceptions."""

    def __init__(self):
        self.chunks, self.breaches = [], []
        self.end_s, self._idle_s, self._moved_s = None, -np.inf, 0.0

    def add(self, chunk):
        try:
            self._check(chunk)
        except AssertionError as breach:
            self.breaches.append(breach)
        self.chunks.append(chunk)

    def _check(self, chunk):
        assert self.chunks or isinstance(chunk, Origin)
        if isinstance(chunk, Origin):
            assert self.end_s is None, "the date changed after data"
        elif isinstance(chunk, Idle):
            assert chunk.until_s > max(self._idle_s, self.end_s)
            self._idle_s = chunk.until_s
        elif isinstance(chunk, Gap):
            assert chunk.t_s == self.end_s and chunk.duration_s > 0
        elif isinstance(chunk, Acceleration):
            assert chunk.t_s >= self._moved_s and chunk.samples_mg.shape[1:] == (3,)
            self._moved_s = chunk.end_s
        elif not isinstance(chunk, Status):
            ecg, before_s = isinstance(chunk, Ecg), self.end_s
            start_s = chunk.t_s if ecg else chunk.times_s[0]
            self.end_s = chunk.end_s if ecg else chunk.times_s[-1]
            assert start_s >= max(0, self._idle_s - 1e-9), "data came for time that was given up"
            assert ecg or (np.diff(chunk.times_s) > 0).all()
            if isinstance(last := self.chunks[-1], Gap):
                assert abs(last.t_s + last.duration_s - start_s) < 1e-6
            elif before_s is not None:
                assert start_s == before_s if ecg else start_s > before_s
                assert self._idle_s <= before_s, "an idle time ended without a gap"

    def of(self, kind):
        assert not self.breaches
        return [chunk for chunk in self.chunks if isinstance(chunk, kind)]

    @property
    def gaps(self):
        return self.of(Gap)

    @property
    def states(self):
        return [status.state for status in self.of(Status)]

    @property
    def samples(self):
        return np.concatenate([[], *(chunk.samples for chunk in self.of(Ecg))])

    @property
    def sample_times_s(self):
        return np.concatenate([c.t_s + np.arange(len(c.samples)) / c.fs_hz for c in self.of(Ecg)])

    @property
    def beats_s(self):
        return np.concatenate([[], *(chunk.times_s for chunk in self.of(Beats))])

    @property
    def bpm(self):
        return [bpm for chunk in self.of(HeartRate) for bpm in chunk.bpm]


class Collector:
    def __init__(self):
        self.nights, self.retired = defaultdict(Night), []

    def put(self, bed, chunk):
        self.nights[bed].add(chunk)

    def retire(self, bed):
        self.retired.append(bed)
        del self.nights[bed]

    def __getitem__(self, bed):
        return self.nights.get(bed) or Night()


async def until(condition, timeout_s=40):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def running(url):
    """A source in this process."""
    sink = Collector()
    task = asyncio.create_task(open_source(url).run(sink))
    try:
        yield sink
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def replayed(capture):
    """The one bed of a capture, through the real decoders and feed in virtual time."""
    capture.records.sort(key=lambda record: record.t_s)
    capture.duration_s = capture.records[-1].t_s
    (arrivals,) = asyncio.run(probe.replay_capture(capture)).beds.values()
    night = Night()
    for _, chunk in arrivals:
        night.add(chunk)
    return night


def resources():
    """Open descriptors and live tasks."""
    return psutil.Process().num_fds(), len(asyncio.all_tasks())


def assert_no_growth(used):
    """Several readings at each end, since a task may be caught just as it ends."""
    assert (np.min(used[-5:], axis=0) <= np.min(used[:5], axis=0)).all()


@contextlib.contextmanager
def no_garbage_collection():
    """So that a descriptor left for the collector to close counts as leaked."""
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@functools.cache
def _record(data):
    recording = open_recording([data / "ecg" / "mitdb" / "100.hea"])
    chunks = (chunk for chunk in recording.chunks() if isinstance(chunk, Ecg))
    uv = np.empty(0)
    while len(uv) <= 360 * PLAYED_S:
        chunk = next(chunks)
        uv = np.append(uv, chunk.samples * chunk.uv_per_unit)
    pipeline = Pipeline()
    events = pipeline.push_ecg(uv[: 360 * PLAYED_S], 360) + pipeline.finish()
    return uv - np.median(uv), np.array([event.t for event in events if event.type == "beat"])


def real_ecg_uv(data, fs_hz):
    """The start of MIT-BIH record 100, as a device with this rate would sample it."""
    uv = _record(data)[0]
    return np.interp(np.arange(int(PLAYED_S * fs_hz)) / fs_hz, np.arange(len(uv)) / 360, uv)


def real_beats_s(data):
    """The beats that the pipeline finds in the file itself."""
    return _record(data)[1]


def assert_beats_match(data, events, tolerance_s=0.012):
    """Every beat of the file and no other, but for the first and last seconds."""
    assert not [event for event in events if event["type"] == "gap"]
    found_s = np.array([event["t"] for event in events if event["type"] == "beat"])
    truth_s = real_beats_s(data)
    inner_s = truth_s[(truth_s > 5) & (truth_s < PLAYED_S - 3)]
    assert len(inner_s) > 60 and len(found_s) >= len(inner_s)
    errors_s = [
        np.ptp(found_s[start : start + len(inner_s)] - inner_s) / 2
        for start in range(len(found_s) - len(inner_s) + 1)
    ]
    assert min(errors_s) < tolerance_s


def posture_mg(t_s):
    """Upright, then on the back, then on the left side: a third of the played time each."""
    return [(0, 1000, 0), (0, 0, 1000), (-1000, 0, 0)][min(int(3 * t_s / PLAYED_S), 2)]


def assert_postures_match(events):
    positions = [event["position"] for event in events if event["type"] == "motion"]
    assert [name for name, _ in itertools.groupby(positions)] == ["upright", "back", "left"]


class Monitor:
    """`somnobeat monitor` in a process of its own, and a plain ZeroMQ subscriber to it."""

    def __init__(self, *urls):
        self.events = defaultdict(list)
        self._urls = urls

    async def __aenter__(self):
        endpoint = f"tcp://127.0.0.1:{free_port()}"
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115
        command = [*SOMNOBEAT, "monitor", *self._urls, "--pub", endpoint]
        self._process = subprocess.Popen(command, stdout=self._log, stderr=self._log)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.setsockopt(zmq.RCVHWM, 0)
        self._socket.subscribe("")
        self._socket.connect(endpoint)
        return self

    async def __aexit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._context.destroy(linger=0)
        print(self.log)
        self._log.close()

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def of(self, bed, kind):
        return [event for event in self.events[bed] if event["type"] == kind]

    async def until(self, condition):
        deadline_s = time.monotonic() + 200  # The first run compiles kernels.
        while True:
            ended = self._process.poll() is not None
            while self._socket.poll(200 if ended else 0):
                event = json.loads(self._socket.recv_multipart()[1])
                self.events[event["source"]].append(event)
            if condition():
                return
            assert not ended and time.monotonic() < deadline_s
            await asyncio.sleep(0.02)

    async def listening_to(self, *beds):
        await self.until(lambda: all(self.events[bed] for bed in beds))

    async def played(self, *beds):
        def span_s(bed):
            beats = self.of(bed, "beat")
            return beats[-1]["t"] - beats[0]["t"] if beats else 0

        await self.until(lambda: all(span_s(bed) > PLAYED_S - 3.5 for bed in beds))

    async def stop(self):
        self._process.send_signal(signal.SIGTERM)
        await self.until(lambda: self._process.poll() is not None)
        await self.until(lambda: not self._socket.poll(100))
        assert self._process.returncode == 0
        assert "Traceback" not in self.log

"""A bedroom in virtual time: two sleepers, a monitor that fails, its disk, and one app.

The feed, the bed's state machine, the roster and the app's `Follower` are the real ones, and
packets have a chest strap's size. To keep a night short, the straps send in scenes of half a
minute, which is where the faults happen. In place of the pipeline, each stored piece of heart
signal gives one event. Every sample is a number that says whose it is, so that it can be followed.
"""

import math
import random
import time
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from datetime import time as ClockTime
from unittest import mock

import numpy as np

from somnobeat.devices import Acceleration, Ecg, Gap, Idle
from somnobeat.devices.live import AccelerationSamples, Samples
from somnobeat.devices.live.feed import Feed
from somnobeat.stream import events
from somnobeat.stream.monitor import bed_state
from somnobeat.stream.monitor.alarm import AlarmWindow
from somnobeat.stream.monitor.clocks import Ends, SenderClock
from somnobeat.stream.monitor.placement import NewNight
from somnobeat.stream.monitor.roster import Roster
from somnobeat.stream.pipeline.stamps import Stamper
from somnobeat.stream.subscriber.bookmark import Place
from somnobeat.stream.subscriber.follower import Follower
from somnobeat.stream.transport.catchup import Reply

HOUR, DAY = 3600, 86400
FS_HZ, PACKET = 130, 73
PACKET_S = PACKET / FS_HZ
PERSON = 10**6
START = datetime(2026, 1, 12, 21, 10).timestamp()
WINDOW, NOON = AlarmWindow.parse("06:30-07:00"), ClockTime(12)
TOPICS = ("w/1/a", "w/1_a")  # which give the same name
CLOCK_ERRORS_S = (0, 0, 0, -300, 300, -2 * HOUR, 2 * HOUR, 11 * HOUR, -11 * HOUR, -3 * DAY)
SCENE_PACKETS = 48
SURE_PACKETS = 26
"""Live signal that lasts this long must be stored: all of it, or with a wrong clock the rest."""


@dataclass
class File:
    name: str
    origin_unix_s: float
    chunks: list = field(default_factory=list)
    events: list = field(default_factory=list)
    saved: tuple = (0, 0)
    forgotten_s: float = -math.inf  # the end of what a crash last took from it


def end_s(chunk):
    if isinstance(chunk, Gap):
        return chunk.t_s + chunk.duration_s
    return chunk.until_s if isinstance(chunk, Idle) else chunk.end_s


@dataclass
class Sleeper:
    number: int
    dated: bool
    moves: bool
    error_s: float
    measured: int = 0
    buffer: list = field(default_factory=list)
    unsent: int = 0
    silent_until: float = 0.0
    keeps_backlog: bool = False
    faulty: bool = False
    live: list = field(default_factory=list)  # sent on time since the last fault


class Bed:
    """Does what its `BedState` says, as the monitor's bed does."""

    def __init__(self, world, key):
        self.world, self.key, self.file, ends = world, key, None, Ends()
        names = [bed.name for bed in world.beds.values()]
        self.saved = entry = world.roster.admit("broker", key, names, world.host)
        self.name = entry.name
        for chunk in world.files[entry.night].chunks if entry.night in world.files else ():
            ends.add(chunk, end_s(chunk))
        resumed = not ends.empty and entry.clocks.is_tonight(world.host)
        self.state = bed_state.BedState(entry, ends, WINDOW, NOON, world.host, resumed=resumed)
        if resumed:
            self._open(entry.night)

    def check_alarm(self, stage):
        if self.state.rings(stage, self.world.host):
            self.world.alarms[self.key].append(self.world.host)

    def do(self, placed):
        world, entry = self.world, self.state.entry
        if entry is not self.saved:
            world.roster.note(entry)
            self.saved = world.saved[self.key] = entry
        for item in placed:
            if isinstance(item, NewNight):
                if self.file and not item.corrects:
                    self.status("ended")
                world.files[item.id] = File(self.name, item.origin_unix_s)
                self._open(item.id)
            elif isinstance(item, Ecg | Acceleration | Gap | Idle):
                self.file.chunks.append(item)
                if isinstance(item, Ecg):
                    sample = float(item.samples[-1])
                    self._publish(events.Beat, item.end_s, rr_ms=sample, normal=True)
        if self.state.phase is bed_state.Phase.CLOSED:
            self.status("ended")
            del world.beds[self.key]

    def status(self, state="connecting"):
        self.world.status_t += 1
        fields = {"battery_pct": None, "night": self.night, "catchup": "here"}
        self._publish(events.Status, self.world.status_t, state=state, **fields)

    def _open(self, night):
        self.night, self.file = night, self.world.files[night]
        self.world.history.add(night)
        self.stamps = Stamper(self.name, self.file.origin_unix_s)
        for event in self.file.events:
            self.stamps.next_seq[event.type] = event.seq + 1
        self.status()

    def _publish(self, kind, t_s, **fields):
        self.file.events.append(event := self.stamps.make(kind, t_s, **fields))
        self.world.publish(event)


class World:
    """Also the feeds' sink."""

    def __init__(self, seed, nights):
        self.rng = rng = random.Random(seed)
        self.now, self.host_error_s, self.host_steps = START, 0.0, rng.random() < 0.2
        self.idle_s = rng.choice((HOUR, math.inf))  # as behind a wildcard, or not
        self.sleepers = {
            topic: Sleeper(n, rng.random() < 0.8, rng.random() < 0.3, rng.choice(CLOCK_ERRORS_S))
            for n, topic in enumerate(TOPICS, 1)
        }
        self.files, self.saved, self.followers = {}, {}, {}
        self.alarms, self.heard, self.awake = defaultdict(list), defaultdict(list), []
        self.delivered, self.missed, self.status_t, self.runs = [], [], 0, 0
        self.owed = {}  # live samples that must be stored, and the true date if it must be kept
        self.fed = set()  # samples that a feed has passed on
        self.last_held = set()  # passed on at a stop, before a loss ahead of them could show
        self.forgotten = set()  # samples that a crash took before they were on the disk
        self.down_until, self.suspended = 0.0, False
        with mock.patch.object(time, "time", lambda: self.host):
            self._play(nights)

    @property
    def host(self):
        return self.now + self.host_error_s

    def put(self, key, chunk):
        bed = self.beds[key] = self.beds.get(key) or Bed(self, key)
        if isinstance(chunk, Ecg):
            self.heard[key].append(self.host)
            self.fed.add(float(chunk.samples[-1]))
        bed.do(bed.state.take(chunk, self.host))

    def put_sender_clock(self, key, unix_s):
        self.put(key, SenderClock(math.nan if unix_s is None else unix_s))

    def publish(self, event):
        if event.type == "status" or self.rng.random() > 0.03:  # ZeroMQ may drop any
            if event.source not in self.followers:
                wiring = {"beat", "status"}, self._ask, self.missed.append
                self.followers[event.source] = Follower(event.source, Place(True), *wiring)
            self.delivered += self.followers[event.source].receive(event)

    def _ask(self, endpoint, request):
        if request.night not in self.history:
            return Reply(str(self.runs), error="no such night"), []
        stored = self.files[request.night].events
        wanted = [e for e in stored if e.seq >= request.since.get(e.type, math.inf)]
        return Reply(str(self.runs)), wanted

    def _play(self, nights):
        rng = self.rng
        self._start()
        for sleeper in self.sleepers.values():
            sleeper.faulty = sleeper.dated and sleeper.error_s != 0
            if sleeper.dated and rng.random() < 0.2:
                for packet in range(rng.choice((5, 40))):
                    self._measure(sleeper, START - 2 * DAY + packet * PACKET_S)
        for night in range(nights):
            evening = START + night * DAY
            # The most awkward moments are the end of the alarm's window, and noon.
            moments = WINDOW.next_after(evening)[1], evening + 14 * HOUR + 50 * 60
            later_s = rng.choice((40, 400, 2 * HOUR, 8 * HOUR))
            for moment in (evening, evening + later_s, *moments):
                self._wait(moment - rng.uniform(2, 20) * (moment in moments))
                self._scene()
        self._wait(self.now + 2 * HOUR)
        self._resume()
        self._stop(crash=False)

    def _wait(self, until):
        """In steps that grow, as nothing happens in a silence but the passing of time."""
        step_s = 0.5
        while self.now < until:
            self.now, step_s = min(self.now + step_s, until), min(2 * step_s, HOUR / 2)
            self._tick()

    def _scene(self):
        rng, start = self.rng, self.now
        if self.host_steps and rng.random() < 0.2:
            self.host_error_s = rng.choice((0, -600, 600))
        for sleeper in self.sleepers.values():
            sleeper.live, sleeper.keeps_backlog = [], False
            if rng.random() < 0.1:
                sleeper.silent_until = start + rng.choice((1, 30)) * HOUR
        for packet in range(SCENE_PACKETS):
            self.now = start + (packet + 1) * PACKET_S + rng.choice((0, 0, 0, 0.1))
            self._tick()
            for topic in rng.sample(TOPICS, 2):
                self._send(topic, start + packet * PACKET_S)
            if self._running and rng.random() < 0.012:
                self._fail(rng.choice((4, 4, 4, 2000, 5 * HOUR)))

    @property
    def _running(self):
        return self.beds is not None and not self.suspended

    def _fail(self, for_s):
        self.down_until, kind = self.now + for_s, self.rng.choice(("crash", "stop", "suspend"))
        for sleeper in self.sleepers.values():
            sleeper.live = []
        if kind == "suspend":
            self.suspended = True
        else:
            self._stop(crash=kind == "crash")

    def _resume(self):
        self.suspended = False
        if self.beds is None:
            self._start()
            for sleeper in self.sleepers.values():
                if sleeper.dated and self.rng.random() < 0.5:
                    sleeper.unsent = self.rng.randint(0, len(sleeper.buffer))

    def _start(self):
        self.beds, self.feeds, self.history = {}, {}, set()
        self.runs += 1
        self.roster = Roster(self.saved.values(), {"broker"})
        for entry in self.roster.beds("broker"):
            if bed_state.is_expected(entry, WINDOW, self.host):
                self.beds[entry.key] = bed = Bed(self, entry.key)
                bed.do(bed.state.tick(self.host))

    def _stop(self, crash):
        fed = set(self.fed)
        for feed in () if crash else self.feeds.values():
            feed.flush()
        self.last_held |= {last + 1 - PACKET for last in self.fed - fed}
        for bed in list(self.beds.values()):
            bed.status()  # which lets the app catch up
            if not crash:
                bed.do(bed.state.close())
            elif self.rng.random() < 0.5:  # the last write is lost
                for chunk in bed.file.chunks[bed.file.saved[0] :]:
                    if isinstance(chunk, Ecg):
                        self.owed.pop(float(chunk.samples[-1]), None)
                        self.forgotten.add(float(chunk.samples[-1]))
                        bed.file.forgotten_s = chunk.end_s
                del bed.file.chunks[bed.file.saved[0] :], bed.file.events[bed.file.saved[1] :]
        self.beds = None

    def _tick(self):
        if self.now >= self.down_until:
            self._resume()
        if not self._running:
            return
        self.awake.append(self.host)
        for key, feed in list(self.feeds.items()):
            feed.tick(self.now)
            if self.now - feed.heard_s > self.idle_s:
                self.feeds.pop(key).flush()
                self.beds[key].do(self.beds[key].state.retire(self.host))
        for bed in list(self.beds.values()):
            bed.check_alarm("light" if self.rng.random() < 0.02 else None)
            bed.do(bed.state.tick(self.host))
            bed.file.saved = len(bed.file.chunks), len(bed.file.events)

    def _measure(self, sleeper, start):
        first = sleeper.number * PERSON + sleeper.measured * PACKET
        samples = np.arange(first, first + PACKET, dtype=np.float32)
        sleeper.buffer.append((start + sleeper.error_s if sleeper.dated else None, samples))
        del sleeper.buffer[:-90]
        sleeper.measured += 1
        sleeper.unsent = min(sleeper.unsent + 1, len(sleeper.buffer))

    def _send(self, topic, start):
        rng, sleeper = self.rng, self.sleepers[topic]
        chance = rng.random()
        if chance < 0.003 and sleeper.dated:  # its clock is set, and it forgets its backlog
            step_s = rng.choice((-5, -20, -60, None, None, None))
            sleeper.error_s = sleeper.error_s + step_s if step_s else rng.choice(CLOCK_ERRORS_S)
            sleeper.buffer, sleeper.unsent, sleeper.live = [], 0, []
            sleeper.faulty = True
        elif 0.003 < chance < 0.008 and self.now > sleeper.silent_until:
            sleeper.live = []
            sleeper.silent_until = self.now + rng.choice((2, 6, 15))
            sleeper.keeps_backlog = sleeper.dated and rng.random() < 0.5
        elif 0.008 < chance < 0.011 and sleeper.dated:
            sleeper.unsent = rng.randint(sleeper.unsent, len(sleeper.buffer))
        if self.now > sleeper.silent_until or sleeper.keeps_backlog:
            self._measure(sleeper, start)
        if self.now <= sleeper.silent_until:
            return
        packets, sleeper.unsent = sleeper.buffer[-sleeper.unsent :], 0
        if not self._running:
            return
        feed = self.feeds[topic] = self.feeds.get(topic) or Feed(topic, self, self.now)
        for stamp_s, samples in packets:
            feed.push(Samples(samples, FS_HZ, 1.0, stamp_s, sleeper.dated), self.now)
            if sleeper.moves:
                rows = np.repeat(samples[:14, None], 3, axis=1)
                feed.push(
                    AccelerationSamples(rows, 14 / PACKET_S, stamp_s, sleeper.dated), self.now
                )
        sleeper.live = sleeper.live if len(packets) == 1 else []
        sleeper.live.append((float(samples[-1]), None if sleeper.faulty else start + PACKET_S))
        if len(stretch := sleeper.live[-SURE_PACKETS:]) < SURE_PACKETS:
            return
        if not sleeper.faulty:
            self.owed.update(stretch)
        elif stretch[0][0] in self.fed:  # It drops a clock set back in a silence; see test_clocks.
            self.owed.update(stretch[-1:])

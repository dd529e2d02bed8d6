"""A bedroom in virtual time: two sleepers, a monitor that fails, its disk, and one app.

The state machine, the roster and the app's `Follower` are the real ones. Around them, `Link` stands
in for a device's feed, and each stored piece of heart signal gives one event. Every sample is a
number that says whose it is and when it was measured, so that it can be followed to the end.
"""

import itertools
import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from datetime import time as ClockTime

import numpy as np

from somnobeat.devices import Acceleration, Ecg, Gap, Idle, Origin
from somnobeat.stream import events
from somnobeat.stream.monitor import life
from somnobeat.stream.monitor.alarm import AlarmWindow
from somnobeat.stream.monitor.dates import Reached, SenderClock
from somnobeat.stream.monitor.roster import Roster
from somnobeat.stream.pipeline.stamps import Stamper
from somnobeat.stream.subscriber.bookmark import Place
from somnobeat.stream.subscriber.follower import Follower
from somnobeat.stream.transport.catchup import Reply

HOUR, DAY = 3600, 86400
PACKET_S, PACKET = 1200, 4  # long and coarse, so that a night takes few steps
FS_HZ = PACKET / PACKET_S
PERSON = 10**6
START = datetime(2026, 1, 12, 21, 10).timestamp()
WINDOW, NOON = AlarmWindow.parse("06:30-07:00"), ClockTime(12)
TOPICS = ("w/1/a", "w/1_a")  # which give the same name
CLOCK_ERRORS_S = (0, 0, 0, -300, 300, -2 * HOUR, 2 * HOUR, 11 * HOUR, -11 * HOUR, -3 * DAY)


@dataclass
class File:
    name: str
    origin_unix_s: float
    chunks: list = field(default_factory=list)
    events: list = field(default_factory=list)
    saved: tuple = (0, 0)
    forgotten_s: float = -math.inf  # the end of what a crash last took from it

    def reached(self):
        ends = defaultdict(lambda: -math.inf)
        for chunk in self.chunks:
            ends[type(chunk)] = end_s(chunk)
        settled_s = max(ends[Ecg], ends[Gap])
        return Reached(
            max(ends[Ecg], ends[Acceleration]),
            settled_s,
            max(settled_s, ends[Idle]),
            ends[Acceleration],
        )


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
    buffer: list = field(default_factory=list)
    unsent: int = 0
    silent_until: float = 0.0
    keeps_backlog: bool = False
    faulty: bool = False


class Link:
    """Gives a sender's packets times as a feed does."""

    def __init__(self, put, stamp_s, now, host):
        self.put, self.end_s, self.idle_s, self.zero_s = put, None, -math.inf, None
        self.lead_s, self.heard = PACKET_S - now, now
        put(Origin(stamp_s if stamp_s and stamp_s < host + 60 else host - PACKET_S))

    def push(self, stamp_s, samples, moves, now):
        self.heard, t_s, reason = now, now + self.lead_s - PACKET_S, "lost_data"
        if self.end_s is not None:
            by_stamp_s = stamp_s - self.zero_s if stamp_s else self.end_s
            if stamp_s and self.end_s - 1 < by_stamp_s < max(t_s, self.end_s) + 5:
                t_s = max(by_stamp_s, self.end_s)
            elif stamp_s:
                t_s, reason = max(t_s, self.end_s + 0.01, self.idle_s), "clock_reset"
            elif t_s < self.end_s + 5:
                t_s = self.end_s
            if t_s < self.idle_s:
                return
        if stamp_s and (self.zero_s is None or abs(stamp_s - t_s - self.zero_s) > 0.02):
            self.zero_s = stamp_s - t_s
            self.put(SenderClock(self.zero_s))
        if self.end_s is not None and t_s > self.end_s:
            self.put(Gap(self.end_s, t_s - self.end_s, reason))
        self.put(Ecg(t_s, FS_HZ, samples))
        if moves:
            self.put(Acceleration(t_s, FS_HZ, samples[:, None]))
        self.end_s = t_s + PACKET_S
        self.lead_s = max(self.lead_s, self.end_s - now - 5)

    def tick(self, now):
        until_s = now + self.lead_s - PACKET_S - 10
        if until_s > max(self.end_s, self.idle_s):
            self.idle_s = until_s
            self.put(Idle(until_s))


class Bed:
    """Does what its `Life` says, as the monitor's bed does."""

    def __init__(self, world, key):
        self.world, self.key, self.file = world, key, None
        host = world.host
        self.name, entries = world.roster.admit(
            "broker", key, [b.name for b in world.beds.values()]
        )
        entry = entries[-1] if entries else life.first_entry("broker", key, self.name, host)
        file = world.files.get(entry.night)
        stored = bool(file and file.chunks)
        resumed = stored and entry.dates.is_tonight(host)
        reached = file.reached() if stored else Reached()
        self.life = life.Life(entry, world.rules, reached, host, resumed=resumed)
        if resumed:
            self._open(entry.night)

    def do(self, actions):
        world = self.world
        for action in actions:
            if isinstance(action, Ecg | Acceleration | Gap | Idle):
                self.file.chunks.append(action)
                if isinstance(action, Ecg):
                    sample = float(action.samples[-1])
                    self._publish(events.Beat, action.end_s, rr_ms=sample, normal=True)
            elif isinstance(action, life.Save):
                world.roster.note(action.entry)
                world.saved.pop(action.replaces, None)
                world.saved[action.entry.night] = action.entry
            elif isinstance(action, life.Begin):
                world.files[action.night] = File(self.name, action.origin_unix_s)
                self._open(action.night)
            elif isinstance(action, life.End) and action.announce:
                self.status("ended")
            elif isinstance(action, life.Wake):
                world.alarms[self.key].append(world.host)
        if self.life.phase is life.Phase.CLOSED:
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
    def __init__(self, seed, nights):
        self.rng = rng = random.Random(seed)
        self.now, self.host_error_s, self.host_steps = START, 0.0, rng.random() < 0.2
        self.rules = life.Rules(WINDOW, NOON, map(str, itertools.count()).__next__)
        self.sleepers = {
            topic: Sleeper(n, rng.random() < 0.8, rng.random() < 0.3, rng.choice(CLOCK_ERRORS_S))
            for n, topic in enumerate(TOPICS, 1)
        }
        self.files, self.saved, self.followers = {}, {}, {}
        self.alarms, self.heard, self.awake = defaultdict(list), defaultdict(list), []
        self.delivered, self.missed, self.status_t, self.runs = [], [], 0, 0
        self.owed = {}  # live samples that must be stored, and the true date of each
        self.forgotten = set()  # samples that a crash took before they were on the disk
        self.down_until, self.suspended = 0.0, False
        self._start()
        for sleeper in self.sleepers.values():
            sleeper.faulty = sleeper.dated and sleeper.error_s != 0
            if sleeper.dated and rng.random() < 0.2:
                for step in range(-3, 0):
                    self._measure(sleeper, step, START - 2 * DAY + step * PACKET_S)
        for step in range(round((nights * DAY - 8 * HOUR) / PACKET_S)):
            self._step(step)
        self._resume()
        self._stop(crash=False)

    @property
    def host(self):
        return self.now + self.host_error_s

    def publish(self, event):
        if event.type == "status" or self.rng.random() > 0.1:  # ZeroMQ may drop any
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

    def _step(self, step):
        rng, self.now = self.rng, START + step * PACKET_S + self.rng.uniform(0, 0.2)
        for file in self.recent if self.beds is not None else ():
            file.saved = len(file.chunks), len(file.events)
        if self.host_steps and rng.random() < 0.02:
            self.host_error_s = rng.choice((0, -600, 600))
        if self.now >= self.down_until:
            self._resume()
        for topic in rng.sample(TOPICS, 2):
            self._sleep(topic, step)
        self.recent = [bed.file for bed in (self.beds or {}).values() if bed.file]
        self._tick()
        if self._running and rng.random() < 0.04:
            self._fail(rng.choice((5, 5, 5, 2000, 5 * HOUR)))
        # The most awkward moments: just before and after the end of the window, and noon.
        for clock_s in (WINDOW.next_after(self.host)[1], self._noon()):
            if (wait_s := clock_s - self.host) < PACKET_S - 60:
                self._awkward(self.now + wait_s)

    def _noon(self):
        return START + (14 * HOUR + 50 * 60) + DAY * math.ceil((self.host - START - 53400) / DAY)

    def _awkward(self, moment):
        for after_s in (-3, 0.5, 5, 16, 27):
            self.now = max(self.now, moment + after_s)
            if self.now >= self.down_until:
                self._resume()
            self._tick()
            if self._running and after_s < 1 and self.rng.random() < 0.2:
                self._fail(4)

    @property
    def _running(self):
        return self.beds is not None and not self.suspended

    def _fail(self, for_s):
        self.down_until, kind = self.now + for_s, self.rng.choice(("crash", "stop", "suspend"))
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
        self.beds, self.links, self.history, self.recent = {}, {}, set(), []
        self.roster = Roster(self.saved.values(), {"broker"})
        self.runs += 1
        for key, entries in self.roster.beds("broker").items():
            if any(life.is_expected(entry, WINDOW, self.host) for entry in entries):
                self.beds[key] = bed = Bed(self, key)
                bed.do(bed.life.tick(self.host))

    def _stop(self, crash):
        for bed in list(self.beds.values()):
            bed.status()  # which lets the app catch up
            if not crash:
                bed.do(bed.life.close())
            elif bed.file in self.recent and self.rng.random() < 0.5:  # the last write is lost
                for chunk in bed.file.chunks[bed.file.saved[0] :]:
                    for sample in chunk.samples.tolist() if isinstance(chunk, Ecg) else ():
                        self.owed.pop(sample, None)
                        self.forgotten.add(sample)
                        bed.file.forgotten_s = chunk.end_s
                del bed.file.chunks[bed.file.saved[0] :], bed.file.events[bed.file.saved[1] :]
        self.beds = None

    def _tick(self):
        if not self._running:
            return
        self.awake.append(self.host)
        for key, link in list(self.links.items()):
            link.tick(self.now)
            if self.now - link.heard > HOUR:
                del self.links[key]
                self.beds[key].do(self.beds[key].life.retire(self.host))
        for bed in list(self.beds.values()):
            stage = "light" if self.rng.random() < 0.2 else None
            bed.do(bed.life.check_alarm(stage, self.host))
            bed.do(bed.life.tick(self.host))

    def _measure(self, sleeper, step, measured):
        first = sleeper.number * PERSON + 100 + step * PACKET
        samples = np.arange(first, first + PACKET, dtype=np.float32)
        sleeper.buffer.append((measured + sleeper.error_s if sleeper.dated else None, samples))
        sleeper.unsent += 1

    def _sleep(self, topic, step):
        rng, sleeper = self.rng, self.sleepers[topic]
        if sleeper.dated and rng.random() < 0.01:  # its clock is set, and it forgets its backlog
            sleeper.error_s, sleeper.faulty = rng.choice(CLOCK_ERRORS_S), True
            sleeper.buffer, sleeper.unsent = [], 0
        if self.now > sleeper.silent_until and rng.random() < 0.04:
            sleeper.silent_until = self.now + rng.choice((0.5, 2, 8, 30)) * HOUR
            sleeper.keeps_backlog = sleeper.dated and rng.random() < 0.4
        if self.now > sleeper.silent_until or sleeper.keeps_backlog:
            self._measure(sleeper, step, START + (step - 1) * PACKET_S)
            del sleeper.buffer[:-12]
        if self.now < sleeper.silent_until:
            return
        if sleeper.dated and rng.random() < 0.01:
            sleeper.unsent = len(sleeper.buffer)
        packets, sleeper.unsent = sleeper.buffer[-sleeper.unsent :], 0
        if not self._running:
            return
        if topic not in self.links:
            self.links[topic] = Link(self._sink(topic), packets[0][0], self.now, self.host)
        for stamp_s, samples in packets:
            self.links[topic].push(stamp_s, samples, sleeper.moves, self.now)
        if not sleeper.faulty:
            self.owed[float(samples[-1])] = self.now

    def _sink(self, key):
        def put(chunk):
            bed = self.beds[key] = self.beds.get(key) or Bed(self, key)
            self.heard[key] += [self.host] * isinstance(chunk, Ecg)
            bed.do(bed.life.take(chunk, self.host))

        return put

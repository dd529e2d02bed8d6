"""`--mqtt-out`: events, each bed's state, and Home Assistant discovery."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import unquote

import msgspec
from aiomqtt import Message, MqttError, Will

from ...devices.errors import InputError
from ...devices.live.clock import now_s
from ...devices.mqtt.broker import Broker, is_mistake, parse_url
from ...devices.mqtt.connection import MAX_IN_FLIGHT, Connection, Outgoing
from ...devices.throttle import Throttle
from ..events import Event, encode
from .base import Night, Output
from .home_assistant import StateMessage, Topics

log = logging.getLogger(__name__)

QUEUE_EVENTS = 20_000
STALE_S = 600.0
"""An older event is dropped: an alarm that waited out a long outage must not ring at noon."""
_REPLAY_BACKLOG = 1000
_MAX_ENDED_BEDS = 2000
_MAX_RETRY_S = 5.0
_FIRST_ATTEMPT_S = 1.0
_CLOSE_TIMEOUT_S = 5.0
_COMPLAIN_EVERY_S = 300.0


class MqttOutput(Output):
    """Publishes at QoS 1 and reconnects for ever. A full queue drops its oldest events."""

    def __init__(self, url: str, *, queue_events: int = QUEUE_EVENTS) -> None:
        self.dropped = 0
        self._broker, self._topics = _parse(url)
        self._queue: deque[tuple[float, Event]] = deque(maxlen=queue_events)
        self._unconfirmed: list[tuple[float, Event]] = []
        self._beds: dict[str, tuple[Night, StateMessage]] = {}
        # What the broker has yet to hear. Only the latest matters, so none of it is queued.
        self._say_online = False
        self._to_announce: set[str] = set()
        self._states: dict[str, StateMessage] = {}
        self._ended_beds: dict[str, None] = {}

        self._wake = asyncio.Event()
        self._tried = asyncio.Event()
        self._error: MqttError | None = None
        self._throttle = Throttle(log, _COMPLAIN_EVERY_S)
        self._connected = self._closing = False
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """A refused login or certificate is the user's to fix. An absent broker may yet come."""
        self._task = asyncio.create_task(self._run())
        with suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), _FIRST_ATTEMPT_S)
        if (error := self._error) and is_mistake(error):
            await self.close()
            raise InputError(self._broker.explain(error))

    def begin(self, night: Night) -> None:
        self._beds[night.source] = night, StateMessage()
        self._to_announce.add(night.source)
        self._ended_beds.pop(night.source, None)
        self._wake.set()

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        if not events:
            return
        _, state = self._beds[night.source]
        now = now_s()
        expected = len(self._queue) + len(events)
        announced = state.optional_fields
        for event in events:
            self._queue.append((now, event))
            if state.update(event):
                self._states[night.source] = state
        if state.optional_fields != announced:
            self._to_announce.add(night.source)
        self._count_dropped(expected - len(self._queue))
        self._wake.set()

    def end(self, night: Night) -> None:
        del self._beds[night.source]
        self._to_announce.discard(night.source)
        self._ended_beds[night.source] = None
        if len(self._ended_beds) > _MAX_ENDED_BEDS:
            oldest = next(iter(self._ended_beds))
            del self._ended_beds[oldest]
            self._states.pop(oldest, None)
        self._wake.set()

    async def drain(self) -> None:
        """Let a connected broker catch up with a replay."""
        while len(self._queue) > _REPLAY_BACKLOG and self._connected:
            await asyncio.sleep(0.005)

    async def close(self) -> None:
        for night, _ in list(self._beds.values()):
            self.end(night)
        self._closing = True
        self._wake.set()
        if self._task:
            await asyncio.wait([self._task], timeout=0 if self._error else _CLOSE_TIMEOUT_S)
            await _stop(self._task)
        if unsent := len(self._queue) + len(self._unconfirmed):
            log.warning("%d events did not reach the broker at %s", unsent, self._broker)

    async def _run(self) -> None:
        will = Will(self._topics.availability, b"offline", qos=1, retain=True)
        retry_s = 0.25
        while True:
            try:
                async with self._broker.connect(self._heard, will) as link:
                    if self._error:
                        self._throttle.warn("MQTT output: connected to %s", self._broker)
                    self._error, retry_s = None, 0.25
                    self._tried.set()
                    await self._serve(link)
                    return
            except MqttError as error:
                self._error = error
                if self._closing:
                    return
                if self._tried.is_set() or not is_mistake(error):
                    self._throttle.warn("MQTT output: %s Trying on.", self._broker.explain(error))
                self._tried.set()
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _MAX_RETRY_S)

    async def _serve(self, link: Connection) -> None:
        """Until everything is delivered after `close`, or the connection fails."""
        await link.subscribe(self._topics.availability)
        if self._topics.discovery:
            await link.subscribe(f"{self._topics.discovery}/status")
        self._say_online = True
        self._to_announce.update(self._beds)
        tasks = [
            asyncio.create_task(work) for work in (link.until_lost(), self._send_until_closed(link))
        ]
        self._connected = True
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            self._connected = False
            await _stop(*tasks)

    def _heard(self, message: Message) -> None:
        if message.retain:
            return  # older than this connection, which announces everything anyway
        if message.topic.value == self._topics.availability:
            # The late will of our own last connection, or of a monitor with our prefix.
            self._say_online |= message.payload == b"offline"
        elif message.payload == b"online":  # Home Assistant has restarted
            self._to_announce.update(self._beds)
        self._wake.set()

    async def _send_until_closed(self, link: Connection) -> None:
        topics = self._topics
        while True:
            self._wake.clear()
            await link.publish(self._announcements())
            if self._to_announce:
                continue
            ended = list(self._ended_beds)
            # Only what is waiting now, or a steady flow would keep the states from going out.
            for _ in range(math.ceil(len(self._queue) / MAX_IN_FLIGHT) + bool(self._unconfirmed)):
                await self._send_events(link)
            states, self._states = self._states, {}
            encoded = ((bed, msgspec.json.encode(state)) for bed, state in states.items())
            await link.publish([Outgoing(topics.of_bed(bed, "state"), s) for bed, s in encoded])
            gone = [bed for bed in ended if bed in self._ended_beds]
            await link.publish([self._availability(bed, b"offline") for bed in gone])
            for bed in gone:
                self._ended_beds.pop(bed, None)
            if self._closing and not self._wake.is_set():
                await link.publish([Outgoing(topics.availability, b"offline", retain=True)])
                return
            await self._wake.wait()

    def _announcements(self) -> list[Outgoing]:
        messages = []
        if self._say_online:
            self._say_online = False
            messages.append(Outgoing(self._topics.availability, b"online", retain=True))
        while self._to_announce and len(messages) < MAX_IN_FLIGHT:
            night, state = self._beds[self._to_announce.pop()]
            configs = self._topics.configs(night, state.optional_fields)
            messages += (Outgoing(*config, retain=True) for config in configs)
            messages.append(self._availability(night.source, b"online"))
            self._states[night.source] = state
        return messages

    async def _send_events(self, link: Connection) -> None:
        """One batch, which is kept for the next connection until the broker confirms it."""
        batch = self._unconfirmed
        while self._queue and len(batch) < MAX_IN_FLIGHT:
            batch.append(self._queue.popleft())
        fresh = [event for queued_at, event in batch if now_s() - queued_at < STALE_S]
        topic = self._topics.of_bed
        await link.publish([Outgoing(topic(e.source, e.type), encode(e)) for e in fresh])
        self._count_dropped(len(batch) - len(fresh))
        batch.clear()

    def _availability(self, bed: str, word: bytes) -> Outgoing:
        return Outgoing(self._topics.of_bed(bed, "availability"), word, retain=True)

    def _count_dropped(self, count: int) -> None:
        if count:
            self.dropped += count
            self._throttle.warn("MQTT output: dropping events that %s did not take", self._broker)


async def remove_entities(url: str, beds: Sequence[str] = ()) -> list[str]:
    """Delete what `--mqtt-out URL` left on the broker for some beds, or all. Returns the beds."""
    broker, topics = _parse(url)
    found: set[str] = set()

    def note(message: Message) -> None:
        found.add(unquote(message.topic.value.split("/")[-2]))

    try:
        async with broker.connect(note) as link:
            if not beds:
                await link.subscribe(f"{topics.prefix}/+/availability")
                count = -1
                while count < len(found):  # MQTT does not mark the last retained message
                    count = len(found)
                    await asyncio.sleep(1)
            removed = sorted(beds or found)
            kept = [topic for bed in removed for topic in topics.retained(bed)]
            kept += [] if beds else [topics.availability]
            await link.publish([Outgoing(topic, b"", retain=True) for topic in kept])
    except MqttError as error:
        raise InputError(broker.explain(error)) from error
    return removed


def _parse(url: str) -> tuple[Broker, Topics]:
    broker, options = parse_url(url, ("discovery",))
    prefix = broker.topic.strip("/") or "somnobeat"
    discovery = (options.text("discovery") or "homeassistant").strip("/")
    for text in (prefix, discovery):
        if not (0 < len(text) <= 200 and text.isprintable()) or {"+", "#"} & set(text):
            raise InputError(
                f"cannot publish under {text[:200]!r}; "
                "give a topic of up to 200 characters without + or #"
            )
    return broker, Topics(prefix, None if discovery in ("off", "false") else discovery)


async def _stop(*tasks: asyncio.Task[None]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    for task in tasks:
        if not task.cancelled() and not isinstance(task.exception(), MqttError):
            task.result()

"""`mqtt://HOST:PORT/FILTER` and `mqtts://...`"""

import logging
from typing import NoReturn

from aiomqtt import Message, MqttError

from ..errors import InputError
from ..live.capture import CONNECTED, Capture, RawSource, Record, anonymous_url
from ..live.clock import now_s
from ..live.drops import dropped_messages
from ..live.options import MOTION_OPTIONS
from ..live.supervisor import LinkError, Watchdog
from ..source import Sink
from .anonymiser import Anonymiser
from .broker import Broker, parse_url
from .connection import Connection
from .flood_control import FloodControl
from .payloads import MAX_PAYLOAD_BYTES
from .router import Router, Subscription

log = logging.getLogger(__name__)

FIRST_MESSAGE_S = 30.0
DRAIN_S = 15.0
"""How long a backlog may hold up the exit."""

_TOPIC = "/"  # A capture's channel for a message is this and its topic.


def _is_filter(topic: str) -> bool:
    *levels, last = topic.split("/")
    wildcards_fit = all(
        level == "+" or not {"+", "#"} & set(level)
        for level in (levels if last == "#" else [*levels, last])
    )
    return wildcards_fit and topic.isprintable() and 0 < len(topic.encode()) < 1 << 16


class Source(RawSource):
    def __init__(self, url: str) -> None:
        self.broker, options = parse_url(url, ("name", "fs", "max_beds", "idle_s", *MOTION_OPTIONS))
        if not _is_filter(self.broker.topic):
            raise InputError(
                f"{self.broker.topic!r} is not a topic filter: write one after the host, as in "
                "mqtt://HOST/beds/+, where + stands for one whole level and a final # for the rest."
            )
        self.settings = Subscription(
            self.broker.topic,
            options.text("name"),
            options.fs_hz(),
            options.integer("max_beds", 1, 100_000, Subscription.max_beds),
            options.number("idle_s", 1, 7 * 86400) or Subscription.idle_s,
            motion=options.motion(),
        )
        topic = "+" if self.settings.wildcard else "bed"
        self.anonymous_url = anonymous_url(f"mqtt://broker/{topic}", options)

    def link(self, sink: Sink, now_s: float, capture: Capture | None = None) -> _BrokerLink:
        return _BrokerLink(self.broker, Router(self.settings, sink), capture)

    def anonymised(self, records: list[Record]) -> list[Record]:
        names = Anonymiser()
        return [
            Record(t_s, _TOPIC + names.topic(channel), names.payload(data))
            if channel.startswith(_TOPIC)
            else Record(t_s, channel, data)
            for t_s, channel, data in records
        ]


class _BrokerLink:
    """Any silence may be a sleeper's own, so the broker is watched by MQTT's keep-alive."""

    def __init__(self, broker: Broker, router: Router, capture: Capture | None) -> None:
        self.label = f"{broker}/{broker.topic}"
        self._broker, self._router, self._capture = broker, router, capture
        self._floods = FloodControl(self._handle, self._tell_loss, self._flooded)
        self._online = self._ever_online = False
        self._expected_s = float("inf")
        self._watchdog = Watchdog()
        self._loss = ""

    @property
    def has_data(self) -> bool:
        return self._router.has_data

    async def stream(self, watchdog: Watchdog) -> NoReturn:
        self._watchdog = watchdog
        try:
            async with self._broker.connect(self._arrived) as connection:
                await watchdog.during(self._subscribe(connection))
                watchdog.feed(float("inf"))
                await watchdog.during(connection.until_lost())
        except MqttError as error:
            if not self._online:
                kind = LinkError if self._ever_online else InputError
                raise kind(self._broker.explain(error)) from error
        finally:
            self._online = False
        raise LinkError("The connection to the broker was lost.")

    def receive(self, channel: str, data: bytes, now_s: float) -> None:
        if self._capture:
            self._capture.add(channel, data, now_s)
        if channel == CONNECTED:
            self._router.subscribed(now_s)
        elif channel.startswith(_TOPIC):
            self._router.receive(channel.removeprefix(_TOPIC), data, now_s)

    def lost(self, detail: str) -> None:
        # What came before the loss belongs before its gap, so a bed with a backlog is told later.
        self._loss, behind = detail, self._floods.link_lost()
        self._router.lost(detail, lambda topic: topic not in behind)

    def tick(self, now_s: float) -> None:
        self._floods.renew_rations()
        self._router.tick(now_s, online=self._online)
        if now_s > self._expected_s:
            self._expected_s = float("inf")
            log.warning(
                "%s: Connected, but nothing is being published here: check the topic, and that "
                "this user may read it. Still listening.",
                self.label,
            )

    async def finish(self) -> None:
        try:  # At the usual pace, since the beds' buffers hold only minutes.
            await self._floods.drain(DRAIN_S)
        finally:
            if left := self._floods.waiting():
                dropped_messages["flood"] += sum(left.values())
                log.warning(
                    "%s: Stopped with %d received messages not yet analysed, most of them on %r. "
                    "They are lost: send them again, and let the monitor catch up before stopping.",
                    *(self.label, sum(left.values()), max(left, key=left.__getitem__)[:200]),
                )
            self._router.flush()

    async def _subscribe(self, connection: Connection) -> None:
        if not self._ever_online:
            self._expected_s = now_s() + FIRST_MESSAGE_S
        if not await connection.subscribe(self._broker.topic):
            raise InputError(
                f"The broker refuses a subscription to {self._broker.topic}: "
                "give this user the right to read it."
            )
        self._online = self._ever_online = True
        self.receive(CONNECTED, b"", now_s())

    def _arrived(self, message: Message) -> None:
        topic, payload = message.topic.value, bytes(message.payload)
        if message.retain:
            self._router.drop("retained", topic, "it is a retained one, so of unknown age.")
        elif len(payload) > MAX_PAYLOAD_BYTES:
            self._router.drop("oversized", topic, f"it is over {MAX_PAYLOAD_BYTES:,} bytes.")
        else:
            self._expected_s = float("inf")
            self._floods.put(topic, payload)

    def _handle(self, topic: str, payload: bytes) -> None:
        try:
            self.receive(_TOPIC + topic, payload, now_s())
        except InputError as error:
            self._watchdog.fail(error)
        except Exception as error:  # It must not cost the other beds their messages.
            log.debug("Cannot handle a message", exc_info=True)
            self._router.drop("malformed", topic, f"{error!r}.")

    def _tell_loss(self, topic: str) -> None:
        self._router.lost(self._loss, lambda other: other == topic)

    def _flooded(self, topic: str, count: int) -> None:
        self._router.drop("flood", topic, "the topic sends faster than it can be handled.", count)

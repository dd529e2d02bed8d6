"""The beds behind one subscription: opens them, routes messages to them, retires them."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import InputError
from ..live import clock
from ..live.drops import dropped_messages
from ..live.feed import Feed
from ..live.options import MotionOptions
from ..live.packets import BadIntervals, DecodeError, Packet
from ..live.supervisor import QUIET_S
from ..source import Sink
from ..throttle import Throttle
from .payloads import Decoder

_HANDOVER_S = 30.0


@dataclass(frozen=True)
class Subscription:
    topic: str
    name: str | None = None
    fs_hz: float | None = None
    max_beds: int = 2000
    idle_s: float = 3600.0
    motion: MotionOptions = field(default_factory=MotionOptions)

    @property
    def wildcard(self) -> bool:
        return "+" in self.topic or "#" in self.topic


class Router:
    def __init__(self, settings: Subscription, sink: Sink) -> None:
        self._settings, self._sink, self._wildcard = settings, sink, settings.wildcard
        self._decoder = Decoder(settings.fs_hz, settings.motion)
        self._feeds: dict[str, Feed] = {}
        self._topics: dict[Feed, str] = {}  # where each was last heard
        self._rests_until_s: dict[Feed, float] = {}  # spares `tick` a visit to most of a ward
        self._device: str | None = None  # whose data a single bed is following
        self._warnings = Throttle(logging.getLogger(__name__), quiet_s=QUIET_S)

    @property
    def has_data(self) -> bool:
        return any(feed.has_data for feed in self._feeds.values())

    def subscribed(self, now_s: float) -> None:
        if not self._wildcard and not self._feeds:
            self._open(now_s)
        if (feed := self._feeds.get("")) and feed.status.current.state == "connecting":
            feed.status.report("connecting", "Subscribed; waiting for the first message.")

    def receive(self, topic: str, payload: bytes, now_s: float) -> None:
        """Raises `InputError` only if the one and only bed has a rate that is no good."""
        try:
            packets, device, problem = self._decoder.decode(payload)
        except DecodeError as error:
            self.drop("malformed", topic, f"{str(error)[:300]}.")
            return
        if problem:
            self.drop("malformed", topic, f"{problem[:300]}.")
        for packet in packets:
            self._route(topic, packet, device, now_s)

    def _route(self, topic: str, packet: Packet, device: str | None, now_s: float) -> None:
        unknown = self._wildcard and (device or topic) not in self._feeds
        if unknown and isinstance(packet, BadIntervals):
            return
        feed = self._own_feed(topic, device, now_s) if self._wildcard else self._feed(device, now_s)
        if feed is None:
            return
        self._topics[feed], self._rests_until_s[feed] = topic, -math.inf
        try:
            feed.push(packet, now_s)
            self._rests_until_s[feed] = min(feed.rests_until_s, now_s + self._settings.idle_s)
        except InputError as error:
            if not self._wildcard:
                raise
            feed.status.report("disconnected", str(error))
            self.drop("wrong_rate", topic, str(error))

    def drop(self, reason: str, topic: str, why: str, count: int = 1) -> None:
        dropped_messages[reason] += count
        self._warnings.warn(f"Dropped a message on {topic[:200]}: {why}", kind=reason)

    def lost(self, detail: str, concerns: Callable[[str | None], bool]) -> None:
        """Tell the beds whose topic it `concerns` that the link is gone."""
        if not self._wildcard and not self._feeds:  # Its alarm does not need the broker.
            self._open(clock.now_s())
        for feed in self._feeds.values():
            if concerns(self._topics.get(feed)):
                feed.disconnected(detail, buffered=True)

    def tick(self, now_s: float, *, online: bool) -> None:
        for key, feed in list(self._feeds.items()):
            if online and now_s < self._rests_until_s.get(feed, -math.inf):
                continue
            feed.tick(now_s)
            if not online:
                feed.heard_s = now_s  # An outage of the broker is not the bed's idleness.
            elif self._wildcard and now_s - feed.heard_s > self._settings.idle_s:
                del self._feeds[key], self._topics[feed], self._rests_until_s[feed]
                feed.flush()
                self._sink.retire(feed.name)

    def flush(self) -> None:
        for feed in self._feeds.values():
            feed.flush()

    def _open(self, now_s: float) -> None:
        self._feeds[""] = Feed(self._settings.name or self._settings.topic, self._sink, now_s)

    def _feed(self, device: str | None, now_s: float) -> Feed | None:
        """The one bed of a plain topic. Two sensors on it would mix two hearts."""
        if not self._feeds:
            self.subscribed(now_s)
        feed = self._feeds[""]
        if device != self._device:
            if device and self._device and now_s - feed.heard_s < _HANDOVER_S:
                why = "a second sensor shares the topic; use a wildcard for one bed each."
                self.drop("other_device", self._settings.topic, why)
                return None
            self._device = device or self._device
        return feed

    def _own_feed(self, topic: str, device: str | None, now_s: float) -> Feed | None:
        key = device or topic
        if key not in self._feeds:
            settings = self._settings
            if len(self._feeds) >= settings.max_beds:
                why = (
                    f"all {settings.max_beds} beds are taken; raise max_beds= or narrow the filter."
                )
                self.drop("bed_limit", topic, why)
                return None
            name = f"{settings.name}-{key}" if settings.name else key
            self._feeds[key] = Feed(name, self._sink, now_s)
        return self._feeds[key]

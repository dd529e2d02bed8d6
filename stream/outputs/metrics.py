"""Prometheus metrics of the whole process. No label holds a bed's name, so they stay few."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...devices.chunks import LinkState
from ...devices.errors import InputError
from ...devices.live import drops
from ..events import EVENT_TYPES, Event, Gap
from .base import Health, Night, Output

# Every series starts at 0, since Prometheus cannot see the first rise of one that was missing.
_GAP_REASONS = (
    *("overrun", "restart", "invalid_samples", "no_data", "disconnected", "lead_off"),
    *("lost_data", "late_data", "clock_reset", "source_changed", "other"),
)
_MAX_REASONS = 32  # plug-ins may make up their own


def _counter(name: str, about: str, label: str, counts: Mapping[str, float]) -> Metric:
    family = CounterMetricFamily(f"somnobeat_{name}", about, labels=[label])
    for value, count in dict(counts).items():
        family.add_metric([value], count)
    return family


class Metrics(Output, Collector):
    def __init__(self, health: Callable[[], Health], host: str, port: int) -> None:
        self._health, self._host, self._port = health, host, port
        self._events: Counter[str] = Counter(dict.fromkeys(EVENT_TYPES, 0))
        self._gap_s = dict.fromkeys(_GAP_REASONS, 0.0)

    async def start(self) -> None:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            self._server, _ = start_http_server(self._port, self._host, registry)
        except OSError as error:
            raise InputError(
                f"cannot serve metrics on {self._host}:{self._port} ({error.strerror}); "
                "choose another --metrics address"
            ) from error

    def publish(self, night: Night, events: Sequence[Event]) -> None:
        for event in events:
            self._events[event.type] += 1
            if isinstance(event, Gap):
                known = event.reason in self._gap_s or len(self._gap_s) < _MAX_REASONS
                reason = event.reason if known else "other"
                self._gap_s[reason] = self._gap_s.get(reason, 0.0) + event.duration_s

    async def close(self) -> None:
        await asyncio.to_thread(self._server.shutdown)
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        """Runs on the server's thread, so it copies what it walks through."""
        health = self._health()
        beds = GaugeMetricFamily("somnobeat_beds", "Beds by link state.", labels=["state"])
        for state in get_args(LinkState):
            beds.add_metric([state], health.beds_by_state[state])
        yield beds
        lag_s, failing = health.lag_s, health.recorder_failing
        yield GaugeMetricFamily("somnobeat_lag_seconds", "The slowest bed's waiting time.", lag_s)
        yield GaugeMetricFamily("somnobeat_recorder_failing", "1 while --record fails.", failing)
        yield _counter("events", "Events published.", "type", self._events)
        yield _counter("gap_seconds", "Signal lost.", "reason", self._gap_s)
        yield _counter("dropped_bytes", "Bytes in no frame.", "transport", drops.dropped_bytes)
        yield _counter("dropped_messages", "Messages refused.", "reason", drops.dropped_messages)
        for name, about in (
            ("link_losses", "Links that went down."),
            ("reconnects", "Links that came back."),
            ("rejected_chunks", "Chunks that the pipeline refused."),
        ):
            yield CounterMetricFamily(f"somnobeat_{name}", about, health.counts[name])

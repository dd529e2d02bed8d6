import asyncio
import json
import math
import random

import pytest

from somnobeat.devices import InputError, Origin
from somnobeat.devices.live.drops import dropped_messages
from somnobeat.devices.live.feed import Feed
from somnobeat.devices.mqtt import flood_control
from somnobeat.devices.mqtt.router import Router, Subscription
from tests.devices import live


def ecg(second):
    return json.dumps({"fs": 100, "t": 1.7e9 + second, "ecg_uv": [second] * 100}).encode()


def ward(topic, **settings):
    sink = live.Collector()
    return Router(Subscription(topic, **settings), sink), sink


def test_beds_are_limited_and_an_idle_one_makes_room():
    beds, sink = ward("+", name="home", max_beds=2, idle_s=60)
    before = dropped_messages["bed_limit"]
    beds.receive("junk", b"{}", 0)
    for topic in "abc":
        beds.receive(topic, ecg(0), 0)
    assert list(sink.nights) == ["home-a", "home-b"]
    assert dropped_messages["bed_limit"] == before + 1
    beds.receive("b", ecg(50), 50)
    beds.tick(61, online=True)
    beds.receive("c", ecg(61), 61)
    assert (sink.retired, list(sink.nights)) == (["home-a"], ["home-b", "home-c"])


def test_no_bed_is_retired_for_an_outage_of_the_broker():
    beds, sink = ward("+", idle_s=60)
    beds.receive("a", ecg(0), 0)
    beds.tick(1000, online=False)
    beds.tick(1001, online=True)
    assert not sink.retired


def polar(device, **fields):
    return json.dumps({"deviceId": device, **fields}).encode()


@pytest.mark.parametrize(("topic", "names"), [("psl/#", ["A", "B"]), ("psl/ecg", ["psl/ecg"])])
def test_two_sensors_on_one_topic_are_never_mixed(topic, names):
    beds, sink = ward(topic)
    for second in range(1, 9):
        for value, device in enumerate("AB"):
            beds.receive("psl/hr", polar(device, hr=60, rr=[1000]), second)
            frame = polar(device, ecg=[value] * 130, sensorTimeStamp=second * 10**9)
            beds.receive("psl/ecg", frame, second)
    assert list(sink.nights) == names
    for value, name in enumerate(names):
        assert sink[name].samples.tolist() == [value] * 130 * 8
        assert not sink[name].gaps and not len(sink[name].beats_s)


def test_a_slow_stream_ends_a_single_bed_but_not_a_ward():
    single, _ = ward("a", fs_hz=250)
    with pytest.raises(InputError, match="too slow for ECG"):
        for number in range(100):
            single.receive("a", b"512", number / 10)
    beds, sink = ward("+", fs_hz=250)
    for number in range(100):
        beds.receive("a", b"512", number / 10)
    assert "too slow for ECG" in sink["a"].chunks[-1].detail and not len(sink["a"].samples)


def test_a_flood_waits_and_sheds_only_its_own_messages(monkeypatch):
    monkeypatch.setattr(flood_control, "MAX_WAITING_BYTES", 100_000)
    handled, dropped = {"flood": [], "quiet": [], "backlog": []}, []

    async def main():
        queue = flood_control.FloodControl(
            lambda topic, payload: handled[topic].append(int(payload)),
            lambda topic: pytest.fail(f"{topic} was told of a loss"),
            lambda topic, count: dropped.extend([topic] * count),
        )
        for number in range(200):
            queue.put("backlog", b"%d" % number)
        for number in range(10_000):
            queue.put("flood", b"%d" % number)
        queue.put("quiet", b"1")
        assert handled["quiet"] == [1] and len(handled["flood"]) < 100
        await live.until(lambda: handled["flood"][-1] == 9999)

    asyncio.run(main())
    assert handled["backlog"] == list(range(200))
    assert handled["flood"] == sorted(handled["flood"])
    assert set(dropped) == {"flood"} and len(dropped) + len(handled["flood"]) == 10_000


@pytest.mark.parametrize("stamped", [False, True])
def test_passing_over_resting_beds_changes_no_chunk(monkeypatch, stamped):
    class Sink(list):
        def put(self, bed, chunk):
            self.append(None if isinstance(chunk, Origin) else repr(chunk))

    def chunks():
        rng, sink = random.Random(0), Sink()
        router = Router(Subscription("beds/+"), sink)
        silent_until_s = 0.0
        for now_s in (tick / 4 for tick in range(2000)):
            if rng.random() < 0.01:
                silent_until_s = now_s + rng.choice((1, 4, 25))
            if now_s % 0.5 == 0 and now_s >= silent_until_s:
                stamp = {"t": now_s + 500 * (now_s // 100)} if stamped else {}
                payload = json.dumps({"fs": 100, "ecg_uv": [now_s] * 50, **stamp})
                router.receive("beds/a", payload.encode(), now_s)
            router.tick(now_s, online=True)
        return sink

    resting = chunks()
    monkeypatch.setattr(Feed, "rests_until_s", -math.inf)
    assert chunks() == resting
    assert {"Ecg", "Gap", "Idle"} <= {text.partition("(")[0] for text in resting if text}
